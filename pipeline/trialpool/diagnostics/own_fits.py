"""Each study's own estimates and counts, under the imputation that one method saw."""

from dataclasses import dataclass, replace

from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study
from trialpool.results.terms import Term
from trialpool.study_fits.effects import effects, study_terms


@dataclass
class OwnFits:
    effects: list[Effect]
    counts: dict[str, list[tuple[int | None, float | None]]]
    """By study, the events and the people or exposure of the reference and the active arm."""
    points: dict[str, dict[str, tuple[float, float]]]
    """By term and study, the estimate and standard error over all imputations."""

    def usable(self, term: Term) -> list[Effect]:
        return [effect for effect in self.effects if effect.term == term and not effect.left_out]


def _counts(evidence: Evidence, study: Study) -> list[tuple[int | None, float | None]]:
    (analysed,) = next(versions([study]))
    sizes, rows, arms = analysed.arm_sizes, analysed.rows, list(study.arms)
    if rows is not None and not evidence.family.linear and all(sizes):
        arms = evidence.family.by_arm(replace(rows, outcome=evidence.measure.events(rows)))
    if arms and evidence.family.rates:
        # Complete cases can leave an arm smaller than it was when it was marked.
        few = rows is not None and min(arm.n for arm in arms) < evidence.smallest_group
        if few or study.withheld.outcome:
            return [(arm.events, None) for arm in arms]
    if arms:
        return [(arm.events, arm.exposure or arm.n) for arm in arms]
    return [(None, None if evidence.family.rates else n) for n in sizes]


def own_fits(evidence: Evidence) -> OwnFits:
    found = [effect for term in study_terms(evidence) for effect in effects(evidence, term)]
    points: dict[str, dict[str, tuple[float, float]]] = {term: {} for term in study_terms(evidence)}
    for effect in (effect for effect in found if not effect.left_out):
        estimate, variance = effect.overall()
        points[effect.term][effect.study] = estimate, variance**0.5
    counts = {study.name: _counts(evidence, study) for study in evidence.comparable}
    return OwnFits(found, counts, points)
