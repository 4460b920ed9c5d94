"""Options that several methods share, and how the report words them."""

from typing import Annotated, Literal

from pydantic import Field

from trialpool.models.meta import IntervalMethod, Tau2Method

Tau2 = Annotated[
    Tau2Method, Field(description="Estimator of the variance between studies; `none` sets it to 0.")
]
Interval = Annotated[
    IntervalMethod | None,
    Field(description="By default `hksj_truncated`, or `normal` with `tau2: none`."),
]
ModelInterval = Annotated[
    Literal["satterthwaite", "t", "hksj_truncated", "hksj", "normal"] | None,
    Field(
        description="By default `satterthwaite`, which is `t` on the studies' degrees of freedom "
        "unless the outcome is continuous, or `normal` with `effect: common`."
    ),
]
InteractionOption = Annotated[
    Literal["separated", "amalgamated"],
    Field(description="Whether within- and across-study interaction are kept apart."),
]
Coding = Annotated[
    Literal["indicator", "centred"],
    Field(
        description="`centred` subtracts the share treated from the random effect's "
        "column, which lessens the downward bias of tau2 in logistic models."
    ),
]
EffectOption = Annotated[
    Literal["random", "common"], Field(description="Whether the treatment effect varies by study.")
]
Residual = Annotated[
    Literal["per_study", "common"], Field(description="Residual variance of a continuous outcome.")
]

_ESTIMATORS = {
    "REML": "restricted maximum likelihood",
    "ML": "maximum likelihood",
    "DL": "the method of DerSimonian and Laird (1986)",
    "PM": "the method of Paule and Mandel (1982)",
}
_INTERVALS = {
    "normal": "normal intervals",
    "hksj": "the intervals of Hartung and Knapp (2001)",
    "hksj_truncated": (
        "the intervals of Hartung and Knapp (2001), their variance factor kept at 1 or above"
    ),
}


def pooling_words(
    tau2: Tau2Method | float, interval: IntervalMethod | None, plain_t: bool = False
) -> str:
    intervals = _INTERVALS[interval or ("normal" if tau2 == "none" else "hksj_truncated")]
    if plain_t and intervals != _INTERVALS["normal"]:
        intervals = "t intervals"
    if tau2 == "none":
        return f"a common effect and {intervals}"
    how = f"estimated by {_ESTIMATORS[tau2]}" if isinstance(tau2, str) else f"held at {tau2:g}"
    return f"random effects, their variance {how}, and {intervals}"
