"""An event that a person has or has not, and the logistic model."""

from collections.abc import Sequence

import numpy as np
import scipy

from trialpool.arrays import Floats
from trialpool.engines.algebra import inverse
from trialpool.engines.kernels import Logistic
from trialpool.engines.newton import regress
from trialpool.errors import NotEstimable
from trialpool.outcomes.data import Arm, Rows, design_effects
from trialpool.outcomes.family import Coefficients, Family, Role
from trialpool.outcomes.stacked import StackedOutcomes
from trialpool.results.notes import Note, remark

ZERO_CELL = remark("zero_cell", "It has a zero cell, so 0.5 was added to each of its cells.")


def cells_of(arms: Sequence[Arm]) -> Floats:
    """Return a row of the arms' events, and a row of their non-events."""
    sizes, events = np.array([(arm.n, arm.events) for arm in arms], dtype=float).T
    return np.array([events, sizes - events])


def corrected(cells: Floats) -> tuple[Floats, list[Note]]:
    """Add 0.5 to every cell if one of them is zero, and return the note that says so."""
    return (cells, []) if cells.all() else (cells + 0.5, [ZERO_CELL])


def with_half_added(events: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Add 0.5 to the cells of each study that has a zero cell. Both are arms by studies."""
    has_zero = ((events == 0) | (events == sizes)).any(axis=0)
    return events + has_zero / 2, sizes + has_zero


class Binary(Family):
    name = "binary"
    roles = {"variable": Role("outcome", "binary")}
    arm_figures = ("events",)
    default_measure = "odds_ratio"
    baselines = ("stratified", "conditional", "random")
    model = "logistic"
    regression = "logistic regression"
    fitted_by = "maximum likelihood"
    unit = "events (or non-events)"
    binomial = True

    def effective_size(self, events: float, people: float) -> float:
        return min(events, people - events)

    def require_information(self, events: float, people: float) -> None:
        super().require_information(events, people)
        if events == people:
            raise NotEstimable("everyone in it had the event")

    def arm_levels(self, arms: Sequence[Arm]) -> tuple[Floats, Floats, list[Note]]:
        cells = cells_of(arms)
        self.require_information(cells[0].sum(), cells.sum())
        cells, notes = corrected(cells)
        return np.log(cells[0] / cells[1]), (1 / cells).sum(axis=0) * design_effects(arms), notes

    def with_intercept(self, rows: Rows, design: Floats) -> Coefficients:
        """As `regress`, with the intercept as the last coefficient."""
        columns = np.column_stack([design, np.ones(len(rows))])
        found = regress(Logistic(columns, rows.outcome), columns.shape[1])
        fit = Coefficients(found.point, inverse(found.information), found.notes)
        risks = scipy.special.expit(columns @ found.point)
        return fit.by_cluster_residuals(rows, design, rows.outcome - risks, risks * (1 - risks))

    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        return self.with_intercept(rows, design).first(design.shape[1])

    def intercept(self, rows: Rows, predictor: Floats) -> float:
        """The one at which as many events are expected as were seen."""

        def excess(intercept: float) -> float:
            return float(scipy.special.expit(intercept + predictor).sum() - rows.outcome.sum())

        reach = np.abs(predictor).max() + 30
        return float(scipy.optimize.brentq(excess, -reach, reach))

    def influence(self, rows: Rows, design: Floats, fit: Coefficients) -> Floats:
        predictor = design @ fit.values
        risk = scipy.special.expit(self.intercept(rows, predictor) + predictor)
        columns = np.column_stack([design, np.ones(len(rows))])
        covariance = inverse(columns.T * risk * (1 - risk) @ columns)
        return (rows.outcome - risk) * (columns @ covariance[0])

    def log_likelihood(self, outcome: Floats, predictor: Floats, scale: Floats) -> Floats:
        return outcome * predictor - np.logaddexp(0, predictor)

    def derivatives(
        self, outcome: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        risk = scipy.special.expit(predictor)
        return outcome - risk, risk * (1 - risk)

    def outcome_predictors(self, people: StackedOutcomes) -> tuple[list[Floats], list[Floats]]:
        return [people.outcome], []


BINARY = Binary()
