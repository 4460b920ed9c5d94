"""What the rest of the package may ask of a type of outcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.clustered import Clustered, clustered
from trialpool.engines.robust import with_level
from trialpool.errors import NotEstimable
from trialpool.outcomes.data import Arm, Rows
from trialpool.outcomes.stacked import StackedOutcomes
from trialpool.outcomes.working_model import WorkingModel
from trialpool.results.notes import Note


@dataclass(frozen=True)
class Coefficients:
    values: Floats
    covariance: Floats
    notes: list[Note] = field(default_factory=list)
    clusters: Clustered | None = None
    """Where `covariance` comes from, if the rows are in clusters."""

    @property
    def df(self) -> float:
        """Those of the clusters. Raises `NotEstimable` if they cannot show a variance."""
        return math.inf if self.clusters is None else self.clusters.df

    def by_cluster(
        self,
        rows: Rows,
        columns: Floats,
        weights: Floats,
        scores: Floats,
        bread: Floats | None = None,
    ) -> "Coefficients":
        """With a cluster-robust covariance if the rows need one. Every fit to rows ends here."""
        if rows.cluster is None:
            return self
        if rows.lone_cluster:
            raise NotEstimable("an arm has a single cluster, whose effect cannot be told apart")
        try:
            found = clustered(rows.cluster, columns, weights, scores, self.covariance, bread)
        except np.linalg.LinAlgError:
            raise NotEstimable("its clusters hold no information on some coefficient") from None
        return Coefficients(self.values, found.covariance, self.notes, found)

    def by_cluster_residuals(
        self, rows: Rows, design: Floats, residuals: Floats, weights: Floats | None = None
    ) -> "Coefficients":
        """As `by_cluster`, for a model with an intercept, and a canonical link or none."""
        if rows.cluster is None:
            return self
        columns, weights = with_level(design), np.ones(len(rows)) if weights is None else weights
        return self.by_cluster(rows, columns, weights, columns * residuals[:, None])

    def mapped(
        self, values: Floats, gradient: Floats, added: Floats | float = 0.0
    ) -> "Coefficients":
        """Functions of the coefficients, by the delta method, with a further covariance `added`."""
        if self.clusters is None:
            return Coefficients(values, gradient @ self.covariance @ gradient.T + added, self.notes)
        found = self.clusters.mapped(gradient, added)
        return Coefficients(values, found.covariance, self.notes, found)

    def first(self, count: int) -> "Coefficients":
        if self.clusters is not None:
            return self.mapped(self.values[:count], np.eye(count, len(self.values)))
        return Coefficients(self.values[:count], self.covariance[:count, :count], self.notes)


@dataclass(frozen=True)
class Role:
    """How one of an outcome's variables is read."""

    column: str
    """The field of `Rows` that it fills."""
    kind: Literal["continuous", "binary"]


class Family(ABC):
    name: str
    roles: dict[str, Role]
    """By the key of `outcome` that names the variable."""
    arm_figures: tuple[str, ...]
    """What a paper prints of an arm, beside its size. None, if arm summaries give no effect."""
    default_measure: str
    baselines: tuple[str, ...]
    """Those that its one-stage model can have."""
    model: str
    """As in "a logistic model"."""
    regression: str
    """As in "analysed by logistic regression"."""
    fitted_by: str
    unit: str = "events"
    """What `effective_size` counts."""
    fewest: int = 5
    """With fewer of those in an arm, a study's own variance cannot be trusted."""
    linear: bool = False
    """Whether its model has a residual variance, and is fitted by least squares."""
    timed: bool = False
    """Whether its model has risk sets, and a baseline hazard in place of an intercept."""
    binomial: bool = False
    """Whether its events are out of a number of people, and can be conditioned on."""
    rates: bool = False
    """Whether its events are counted over an exposure, and may recur."""

    def effective_size(self, events: float, people: float) -> float:
        """What limits the size of a model."""
        return events

    def require_information(self, events: float, people: float) -> None:
        if events == 0:
            raise NotEstimable("it has no events in either arm")

    def summarise(self, rows: Rows) -> Arm:
        return Arm(len(rows), int(rows.outcome.sum()))

    def by_arm(self, rows: Rows) -> list[Arm]:
        return [self.summarise(rows.take(rows.arm == arm)) for arm in np.unique(rows.arm)]

    def dispersion(self, rows: Rows, design: Floats, contrasts: int) -> float:
        """How many times the first coefficients' variance exceeds what the likelihood says."""
        return 1.0

    def arm_levels(self, arms: Sequence[Arm]) -> tuple[Floats, Floats, list[Note]]:
        """Each arm's level on the scale of the model, its variance, and any notes."""
        raise NotEstimable(f"arm summaries give no effect on a {self.name} outcome")

    @abstractmethod
    def regress(self, rows: Rows, design: Floats) -> Coefficients:
        """The coefficients of centred columns, in a model that has an intercept or a baseline."""

    @abstractmethod
    def influence(self, rows: Rows, design: Floats, fit: Coefficients) -> Floats:
        """Each person's influence on the first coefficient, up to a common factor."""

    @abstractmethod
    def log_likelihood(self, outcome: Floats, predictor: Floats, scale: Floats) -> Floats:
        """Of each person. `scale` is their precision, overdispersion, or cumulative hazard."""

    @abstractmethod
    def derivatives(
        self, outcome: Floats, predictor: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The slope of `log_likelihood` in the predictor, and minus its curvature."""

    def working_models(
        self, people: StackedOutcomes, baseline: str | None, scale_by_arm: bool
    ) -> list[WorkingModel]:
        """Return the models whose likelihoods, multiplied, weigh a `compatible` imputation.

        `baseline` is the setting of the imputation, and `scale_by_arm` lets arms differ in scale.
        """
        return [WorkingModel(people, self.derivatives)]

    def outcome_predictors(self, people: StackedOutcomes) -> tuple[list[Floats], list[Floats]]:
        """Return the 0/1 and the continuous columns by which other imputations use the outcome."""
        return [], [people.centred(people.outcome)]
