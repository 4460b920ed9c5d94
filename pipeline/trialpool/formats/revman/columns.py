"""The one table that every kind of RevMan file is brought to.

It has a row for each study in each analysis, under the headers of RevMan Web's data rows. Where a
file states an analysis's settings, they are repeated on its rows, under the headers of RevMan
Web's file of settings. Any column but the first three may be absent.
"""

from collections.abc import Iterable

from trialpool.core import limits
from trialpool.formats.table import Unreadable

GROUP, NUMBER, STUDY = "Analysis group", "Analysis number", "Study"
TITLE, SUBGROUP, APPLICABILITY = "Analysis name", "Subgroup", "Applicability"
YEAR, WEIGHT = "Study year", "Weight"
REVMAN5_NUMBERS = ("Comparison Number", "Outcome Number", "Subgroup Number")

FIGURES = {
    "events_treatment": "Experimental cases",
    "mean_treatment": "Experimental mean",
    "sd_treatment": "Experimental SD",
    "n_treatment": "Experimental N",
    "events_control": "Control cases",
    "mean_control": "Control mean",
    "sd_control": "Control SD",
    "n_control": "Control N",
    "o_minus_e": "O-E",
    "variance": "Variance",
    "estimate": "GIV Mean",
    "se": "GIV SE",
}
"""The figures that were entered into RevMan, by their names in an aggregate file."""

EFFECT, LOWER, UPPER = "Mean", "CI start", "CI end"
"""What RevMan calculated from those figures and printed in its forest plot."""

DATA_TYPE, MEASURE = "Data type", "Effect measure"
METHOD, MODEL = "Statistical method", "Analysis model"
HAS_TOTAL, SWAPPED = "Overall estimates", "Swap event and non-event"
TAU2_ESTIMATOR, INTERVAL_METHOD = "Heterogeneity estimator", "CI method"
ARM_LABELS = ("Experimental group label", "Control group label")
SETTINGS = (
    *(DATA_TYPE, MEASURE, METHOD, MODEL, HAS_TOTAL, SWAPPED, TAU2_ESTIMATOR, INTERVAL_METHOD),
    *ARM_LABELS,
)


def check_lengths(cells: Iterable[object]) -> None:
    """Raise `Unreadable` for a huge name or setting, which would be repeated on every row."""
    if any(isinstance(cell, str) and len(cell) > limits.REVMAN_TEXT for cell in cells):
        raise Unreadable(
            f"a name or setting in it is past the limit of {limits.REVMAN_TEXT:,} characters",
            "Shorten it in RevMan",
        )
