"""Examine one of an analysis's `modifiers` in two stages or in one, with a method's options."""

from collections.abc import Mapping, Sequence
from typing import Any

from trialpool.engines.meta import IntervalMethod, Tau2Method
from trialpool.evidence.modifier import Modifier
from trialpool.evidence.review import Evidence
from trialpool.evidence.study import Study
from trialpool.measures.measure import Arithmetic
from trialpool.pooling.interaction_model import InteractionModel
from trialpool.pooling.interactions import Pooled, pool_in_two_stages
from trialpool.pooling.modifiers import examine
from trialpool.pooling.options import pooling_words
from trialpool.pooling.single_model import default_baseline, is_centred
from trialpool.results.notes import remark
from trialpool.results.prose import Prose, cite
from trialpool.results.result import ModifierResult
from trialpool.study_fits.designs import Model
from trialpool.study_fits.subgroups import OwnEffects

_OWN_BASELINES = remark(
    "own_baselines",
    "Each study has its own baseline here, which keeps interactions within studies.",
)


def in_two_stages(
    evidence: Evidence, modifier: Modifier, options: Mapping[str, Any]
) -> ModifierResult:
    how: tuple[Tau2Method, IntervalMethod | None] = options["tau2"] or "REML", options["interval"]
    evidence = evidence.computed_with(Arithmetic(options["arm_variances"], options["continuity"]))

    def pool(
        _: Sequence[Study], own: Sequence[OwnEffects], linked: Modifier
    ) -> tuple[Pooled, dict[str, str]]:
        return pool_in_two_stages(own, linked, *how), {}

    result = examine(evidence, modifier, pool, by_own_estimates=True)
    result.description = Prose(
        "Each modifier's interactions were estimated within each study and then pooled ({}), with "
        "{}; effects by subgroup were made to agree with them ({}).",
        cite("Fisher et al.", 2017),
        pooling_words(*how),
        cite("Godolphin et al.", 2023),
    )
    return result


def in_one_stage(
    evidence: Evidence, modifier: Modifier, options: Mapping[str, Any]
) -> ModifierResult:
    asked = options["baseline"] or default_baseline(evidence)
    conditional = asked == "conditional" and evidence.family.binomial
    model = Model(
        "conditional" if conditional else "stratified",
        random_effect=options["effect"] == "random",
        slopes=options["slopes"],
        residual=options["residual"],
        random_interaction=(options["interaction_effect"] or options["effect"]) == "random",
        centred=is_centred(evidence, options["coding"]),
    )
    pool = InteractionModel(evidence, model, options["interval"])
    result = examine(evidence, modifier, pool, by_own_estimates=False)
    result.description = Prose(
        "Each modifier had a one-stage model of its own, with a {} treatment effect and {} "
        "interactions; it was centred in each study, so that they are within studies ({}).",
        options["effect"],
        options["interaction_effect"] or options["effect"],
        cite("Riley et al.", 2020),
    )
    if asked != model.baseline:
        result.note(_OWN_BASELINES)
    return result
