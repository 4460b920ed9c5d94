"""The design effects of summarised cluster-randomised trials."""

from dataclasses import replace

from trialpool.evidence.study import Study


def with_design_effect(study: Study, design_effect: float | None) -> Study:
    """A summarised study whose variances are this many times as large, unless it has its own."""
    if design_effect is None or study.design_effect is not None:
        return study
    contrasts = tuple(
        replace(
            contrast,
            variance=design_effect * contrast.variance,
            reference_variance=contrast.reference_variance
            and design_effect * contrast.reference_variance,
        )
        for contrast in study.contrasts
    )
    arms = tuple(replace(arm, design_effect=design_effect) for arm in study.arms)
    return replace(study, arms=arms, contrasts=contrasts, design_effect=design_effect)
