"""Each study's own estimates and counts, under the imputation that one method saw."""

from dataclasses import dataclass

from trialpool.evidence.review import Effect, Evidence, versions
from trialpool.evidence.study import Study
from trialpool.fitting.effects import effects, study_terms
from trialpool.fitting.summaries import arm_summaries


@dataclass
class OwnFits:
    effects: list[Effect]
    counts: dict[str, list[str]]
    """By study, of the reference and the active arm: events over people, or people."""

    def usable(self, term: str) -> list[Effect]:
        return [effect for effect in self.effects if effect.term == term and not effect.left_out]


def _counts(evidence: Evidence, study: Study) -> list[str]:
    (analysed,) = next(versions([study]))
    if evidence.outcome != "continuous" and not study.contrasts and all(analysed.arm_sizes):
        return [f"{arm.events:,}/{arm.n:,}" for arm in arm_summaries(evidence, analysed)]
    return [f"{n:,}" if n else "" for n in analysed.arm_sizes]


def own_fits(evidence: Evidence) -> OwnFits:
    found = [effect for term in study_terms(evidence) for effect in effects(evidence, term)]
    return OwnFits(found, {study.name: _counts(evidence, study) for study in evidence.comparable})
