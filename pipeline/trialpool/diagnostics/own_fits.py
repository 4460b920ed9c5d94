"""Each study's own estimates and counts, under the imputation that one method saw."""

from dataclasses import dataclass, replace

from trialpool.evidence.effect import Effect
from trialpool.evidence.review import Evidence, versions
from trialpool.evidence.study import Study
from trialpool.results.terms import TREATMENT, Term
from trialpool.study_fits.effects import effects


@dataclass
class OwnFits:
    effects: list[Effect]
    counts: dict[str, list[tuple[int | None, float | None]]]
    """By study, the events and the people or exposure of the reference and the active arm."""
    points: dict[str, dict[str, tuple[float, float]]]
    """By term and study, the estimate and standard error over all imputations."""
    means: dict[str, list[tuple[float, float]]]
    """By study, each arm's mean and SD of a continuous outcome, unless they are withheld."""

    def usable(self, term: Term) -> list[Effect]:
        return [effect for effect in self.effects if effect.term == term and not effect.left_out]


def _means(evidence: Evidence, analysed: Study) -> list[tuple[float, float]]:
    """With a few people left out, the means would differ from everyone's by those people's."""
    rows, withheld = analysed.rows, analysed.withheld
    if not evidence.family.linear or withheld.outcome:
        return []
    if withheld.complete_cases and not evidence.imputation_notes:
        return []
    if rows is not None and min(n or 0 for n in analysed.arm_sizes) < max(
        evidence.smallest_group, 2
    ):
        return []
    arms = analysed.arms if rows is None else evidence.family.by_arm(rows)
    return [(arm.mean, arm.sd) for arm in arms if arm.mean is not None and arm.sd is not None]


def _counts(evidence: Evidence, analysed: Study) -> list[tuple[int | None, float | None]]:
    sizes, rows, arms = analysed.arm_sizes, analysed.rows, list(analysed.arms)
    if rows is not None and not evidence.family.linear and all(sizes):
        arms = evidence.family.by_arm(replace(rows, outcome=evidence.measure.events(rows)))
    if arms and evidence.family.rates:
        # Complete cases can leave an arm smaller than it was when it was marked.
        few = rows is not None and min(arm.n for arm in arms) < evidence.smallest_group
        if few or analysed.withheld.outcome:
            return [(arm.events, None) for arm in arms]
    if arms:
        return [(arm.events, arm.exposure or arm.n) for arm in arms]
    return [(None, None if evidence.family.rates else n) for n in sizes]


def own_fits(evidence: Evidence) -> OwnFits:
    found = effects(evidence, TREATMENT)
    points: dict[str, dict[str, tuple[float, float]]] = {TREATMENT: {}}
    for effect in (effect for effect in found if not effect.left_out):
        estimate, variance = effect.overall()
        points[effect.term][effect.study] = estimate, variance**0.5
    analysed = next(versions(evidence.comparable))
    counts = {study.name: _counts(evidence, study) for study in analysed}
    return OwnFits(found, counts, points, {s.name: _means(evidence, s) for s in analysed})
