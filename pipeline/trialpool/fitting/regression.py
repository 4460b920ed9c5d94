"""Cox, linear or logistic regression in one study of two arms."""

import itertools
from dataclasses import dataclass

import numpy as np

from trialpool.arrays import Floats
from trialpool.config.data import OutcomeType
from trialpool.departures import FIRTH
from trialpool.errors import NotEstimable
from trialpool.evidence.study import Rows, Variable, expand
from trialpool.models.algebra import independent_columns, inverse
from trialpool.models.kernels import Cox, Logistic, RiskSets
from trialpool.models.newton import regress
from trialpool.text import listed


@dataclass(frozen=True)
class Regression:
    """Treatment is the first coefficient, and the interaction, if any, the second."""

    coefficients: Floats
    covariance: Floats
    design: Floats
    """Centred columns, in the order of the coefficients, without the intercept."""
    terms: tuple[str, ...]
    """Of the covariates' columns, which end the design."""
    adjusted_for: tuple[str, ...]
    notes: tuple[str, ...]


def require_events(outcome: OutcomeType, events: float, people: float) -> None:
    if outcome != "continuous" and events == 0:
        raise NotEstimable("it has no events in either arm")
    if outcome == "binary" and events == people:
        raise NotEstimable("everyone in it had the event")


def effective_size(outcome: OutcomeType, events: float, people: float) -> float:
    """What limits the size of a model: people, events, or the rarer of the two outcomes."""
    if outcome == "continuous":
        return people
    return events if outcome == "survival" else min(events, people - events)


def _least_squares(design: Floats, y: Floats) -> tuple[Floats, Floats]:
    covariance = inverse(design.T @ design)
    coefficients = covariance @ (design.T @ (y - y.mean()))
    errors = y - y.mean() - design @ coefficients
    df = len(y) - design.shape[1] - 1
    if df < 1:
        raise NotEstimable("it is too small to estimate a residual variance")
    if errors @ errors <= 1e-24 * (y @ y):
        raise NotEstimable("its outcome does not vary about the fitted values")
    return coefficients, covariance * (errors @ errors) / df


def fit_columns(outcome: OutcomeType, rows: Rows, design: Floats) -> tuple[Floats, Floats, bool]:
    """Coefficients of centred columns, their covariance, and whether Firth's penalty was used."""
    size = design.shape[1]
    if outcome == "continuous":
        return *_least_squares(design, rows.outcome), False
    if rows.time is not None:
        found = regress(Cox(design, RiskSets(rows.time, rows.outcome)), size)
    else:
        found = regress(
            Logistic(np.column_stack([design, np.ones(len(rows))]), rows.outcome), size + 1
        )
    return found.point[:size], inverse(found.information)[:size, :size], found.firth


def fit_study(
    outcome: OutcomeType, rows: Rows, variables: list[Variable], modifier: int | None = None
) -> Regression:
    """`rows` are complete in whatever was measured. With a `modifier`, fit the interaction."""
    if len(np.unique(rows.arm)) < 2:
        raise NotEstimable("only one arm has participants with complete covariates")
    require_events(outcome, rows.outcome.sum(), len(rows))
    if modifier is not None and not rows.measured[modifier]:
        raise NotEstimable(f"it did not measure {variables[modifier].name}")
    notes = []
    used = [j for j in range(len(variables)) if rows.measured[j]]
    if absent := [v.name for j, v in enumerate(variables) if j not in used]:
        notes.append(f"Not adjusted for {listed(absent)}, which it did not measure.")
    if constant := [j for j in used if np.ptp(rows.values[:, j]) == 0]:
        names = listed(variables[j].name for j in constant)
        notes.append(f"Constant in this study, so not in its model: {names}.")
    adjusted_for = tuple(variables[j].name for j in used)
    used = sorted(set(used) - set(constant), key=lambda j: (j != modifier, j))
    widths = [len(np.unique(rows.values[:, j])) - 1 if variables[j].levels else 1 for j in used]
    if len(rows) <= 2 + sum(widths) + (modifier is not None) and set(used) - {modifier}:
        notes.append("It is smaller than its model, so it was fitted without the covariates.")
        used, adjusted_for = [j for j in used if j == modifier], ()
    columns = [rows.arm[:, None], expand(rows.values[:, used], [variables[j] for j in used])]
    owners = [-1, *(j for j in used for _ in variables[j].terms)]
    if modifier is not None:
        centred = rows.values[:, modifier] - rows.values[:, modifier].mean()
        columns.insert(1, (rows.arm * centred)[:, None])
        owners.insert(1, -1)
    design = np.hstack(columns).astype(float)
    at_risk = slice(None) if rows.time is None else rows.time >= rows.time[rows.outcome > 0].min()
    padded = np.column_stack([np.ones(len(rows)), design])
    keep = independent_columns(padded[at_risk])[1:]
    if not keep[0]:
        raise NotEstimable("only one arm is still at risk at its first event")
    if modifier is not None and not (modifier in used and keep[1:3].all()):
        raise NotEstimable(f"{variables[modifier].name} is constant within an arm")
    if aliased := [variables[j].name for j in used if not keep[np.equal(owners, j)].any()]:
        notes.append(f"Determined by other variables here, so not in its model: {listed(aliased)}.")
    design = design[:, keep] - design[:, keep].mean(axis=0)
    coefficients, covariance, firth = fit_columns(outcome, rows, design)
    if firth:
        notes.append(FIRTH)
    offered = [term for j in used for term in variables[j].terms]
    terms = tuple(itertools.compress(offered, keep[len(keep) - len(offered) :]))
    return Regression(coefficients, covariance, design, terms, adjusted_for, tuple(notes))
