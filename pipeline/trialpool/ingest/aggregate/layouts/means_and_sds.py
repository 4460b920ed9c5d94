"""Work out each arm's mean and SD from whatever its paper printed."""

import numpy as np
import scipy

from trialpool.core.arrays import Floats, Mask
from trialpool.core.text import quoted
from trialpool.estimates.notes import caution
from trialpool.formats.sheet import Sheet
from trialpool.ingest.aggregate import summary_sheet as read

_SPREADS = ("sd", "se", "lower", "q1", "min")
_ORDERED = ("min", "q1", "median", "q3", "max")


def _numbers_on_rows(sheet: Sheet, name: str, rows: Mask) -> Floats:
    """Read a column on the marked rows only, since on other rows it may mean something else."""
    values = np.full(len(sheet), np.nan)
    if rows.any() and sheet.has(name):
        whole, names = sheet.table, sheet.row_names
        sheet.take(rows)
        values[rows] = read.numbers(sheet, name)
        sheet.table, sheet.row_names = whole, names
    return values


def _sd_from_precision(sheet: Sheet, n: Floats, mean: Floats, sd: Floats) -> Floats:
    """Fill in missing SDs from the standard error or the confidence interval of the mean."""
    se = _numbers_on_rows(sheet, "se", np.isnan(sd) & ~np.isnan(mean))
    sheet.fault("se", se < 0, "the value must be above zero", "Correct it")
    sheet.note_rows(se >= 0, "sd_from_se", "An SD is the standard error times the root of n.")
    sd = np.where(np.isnan(sd), se * np.sqrt(n), sd)
    rows = np.isnan(sd) & ~np.isnan(mean)
    lower, upper = (_numbers_on_rows(sheet, name, rows) for name in ("lower", "upper"))
    if not (upper > lower).any() and not (upper <= lower).any():
        return sd
    sheet.fault(
        "lower",
        (lower >= upper) | (mean < lower) | (mean > upper),
        "the interval from lower to upper does not contain the mean",
        "Give the confidence limits of the arm's own mean",
    )
    lopsided = np.abs((upper + lower) / 2 - mean) > 0.15 * (upper - lower)
    if names := read.studies_on_rows(sheet, lopsided):
        text = f"Check {quoted(names)} in {sheet.entry.file}: an interval is far from symmetric."
        sheet.warn("doubtful_figures", text, names)
    t = scipy.special.stdtrit(n - 1, (1 + read.interval_levels(sheet)) / 2)
    text = "An SD is from the confidence interval of the mean, by the t distribution."
    sheet.note_rows(upper > lower, "sd_from_interval", text)
    return np.where(np.isnan(sd), np.sqrt(n) * (upper - lower) / (2 * t), sd)


def _from_quantiles(n: Floats, given: list[Floats]) -> tuple[Floats, Floats, Mask]:
    """Return the mean of Luo et al. (2018), the SD of Wan et al. (2014), and a mask of skew."""
    low, q1, median, q3, high = given
    ends, middle = (low + high) / 2 - median, (q1 + q3) / 2 - median
    by_range = (high - low) / (2 * scipy.special.ndtri((n - 0.375) / (n + 0.25)))
    by_quartiles = (q3 - q1) / (2 * scipy.special.ndtri((0.75 * n - 0.125) / (n + 0.25)))
    cases = [~np.isnan(by_range + by_quartiles), ~np.isnan(by_quartiles)]
    both = 2.2 / (2.2 + n**0.75) * ends + (0.7 - 0.72 / n**0.55) * middle
    shift = np.select(cases, [both, (0.7 + 0.39 / n) * middle], 4 / (4 + n**0.75) * ends)
    sd = np.select(cases, [(by_range + by_quartiles) / 2, by_quartiles], by_range)
    # The median is further off centre than normal data put it, one time in twenty.
    skewed = 2 * np.abs(middle) > (q3 - q1) * np.maximum(2.65 / np.sqrt(n), 0.2)
    skewed |= 2 * np.abs(ends) > (high - low) * (1 / np.log(n + 9) + 2.5 / (n + 1))
    return median + shift, sd, skewed


def _warn_of_foreign_medians(sheet: Sheet, mean: Floats, sd: Floats, estimated: Mask) -> None:
    """Warn if the medians seem to be of another variable: none can lie over an SD from its mean."""
    if not (estimated.any() and sheet.has("median")):
        return
    median = read.numbers(Sheet(sheet.table, sheet.entry), "median")
    if (np.abs(median - mean) > 1.2 * sd)[~estimated].any():
        names, header = read.studies_on_rows(sheet, estimated), sheet.called.get("median", "median")
        text = (
            f"The means of {quoted(names)} are from the column '{header}', which does not fit the "
            "means of the other studies. Check that it holds this outcome."
        )
        sheet.warn("foreign_medians", text, names)


def means_and_sds(sheet: Sheet, n: Floats) -> dict[str, Floats]:
    """Return the arms' means and SDs, NaN where unknown, and note each conversion on its row."""
    n = np.where(n < 0, np.nan, n)  # already recorded as a fault, and it has no square root
    if not sheet.has("median"):
        sheet.column("mean")
    if not any(map(sheet.has, _SPREADS)):
        sheet.column("sd", "Give sd, se, lower and upper, q1 and q3, or min and max")
    mean, sd = read.numbers(sheet, "mean"), read.numbers(sheet, "sd")
    cause = "the value must be above zero, or zero if all scored the same"
    sheet.fault("sd", (sd < 0) & (n != 1), cause, "Correct it")
    sd = _sd_from_precision(sheet, n, mean, np.where(n == 1, np.nan_to_num(sd), sd))
    given = [_numbers_on_rows(sheet, name, np.isnan(mean + sd)) for name in _ORDERED]
    sheet.fault(
        "median" if sheet.has("median") else "min",
        (np.array(given) < np.fmax.accumulate(given)).sum(axis=0) > 0,
        "min, q1, median, q3 and max are not in order",
        "Correct them",
    )
    with np.errstate(all="ignore"):
        centre, spread, skewed = _from_quantiles(np.where(n > 1, n, np.nan), given)
    new_mean, new_sd = np.isnan(mean) & ~np.isnan(centre), np.isnan(sd) & ~np.isnan(spread)
    mean, sd = np.where(new_mean, centre, mean), np.where(new_sd, spread, sd)
    _warn_of_foreign_medians(sheet, mean, sd, new_mean)
    text = "A mean is estimated from the median (Luo et al. 2018)."
    sheet.note_rows(new_mean, "mean_from_median", text)
    text = "An SD is estimated from the quartiles or the range (Wan et al. 2014)."
    sheet.note_rows(new_sd & ~np.isnan(mean), "sd_from_quantiles", text)
    if names := read.studies_on_rows(sheet, skewed & (new_mean | new_sd)):
        text = (
            f"The medians of {quoted(names)} show skew, so the means and SDs estimated from them "
            "may be far out."
        )
        sheet.warnings.append(caution("skewed_medians", text, names))
    if names := read.studies_on_rows(sheet, (sd == 0) & (n > 1)):
        text = f"An arm of {quoted(names)} has an SD of 0. If it is unknown, leave it blank."
        sheet.warnings.append(caution("zero_sd", text, names))
    return {"mean": mean, "sd": sd}
