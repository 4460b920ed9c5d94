"""The one object that `prepare` and `load` return."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from trialpool.config.data import Imputation
from trialpool.evidence.review import Evidence
from trialpool.evidence.selection import Selection
from trialpool.imputation import CHAINS
from trialpool.imputation.chains import attach, run_chain


def _evidence_fields(evidence: Evidence) -> dict[str, Any]:
    return {entry.name: getattr(evidence, entry.name) for entry in fields(Evidence)}


@dataclass(frozen=True)
class PreparedEvidence(Evidence):
    """The evidence of the main question, with what the workflow passes to a method beside it.

    Only the public wrapper of a method knows this class. The method itself gets plain `Evidence`.
    """

    with_modifiers: Evidence | None = None
    """The second question: the same studies, imputed apart with the listed `modifiers`."""
    imputation: Imputation = field(default_factory=Imputation)
    subset_of: tuple[Evidence, Selection] | None = None
    """For a subset, the whole data and how they are cut down."""

    @classmethod
    def of(
        cls,
        whole: Evidence,
        selection: Selection | None,
        imputation: Imputation,
        with_modifiers: Evidence | None,
    ) -> Self:
        """Build the prepared evidence from the whole data, cut down to any `selection`."""
        return cls(
            **_evidence_fields(selection.applied(whole) if selection else whole),
            with_modifiers=with_modifiers,
            imputation=imputation,
            subset_of=(whole, selection) if selection else None,
        )

    def main(self) -> Evidence:
        """Return the main question as plain `Evidence`."""
        return Evidence(**_evidence_fields(self))

    def for_shared_baseline(self) -> Evidence:
        """Return the main evidence, imputed again for a model with one shared baseline hazard.

        It is not imputed again if its imputations already suit, or the user set
        `imputation.baseline`.
        """
        can_share = "proportional" in self.family.baselines
        if not (can_share and self.imputed_by_stratum) or self.imputation.baseline is not None:
            return self.main()
        whole, selection = self.subset_of or (self.main(), None)
        settings = self.imputation.model_copy(update={"baseline": "proportional"})
        whole = impute(whole.observed(), settings).main()
        return selection.applied(whole) if selection else whole


def impute(evidence: Evidence, settings: Imputation) -> PreparedEvidence:
    """Return the evidence with its missing covariates imputed, running the chains in turn."""
    chains = [run_chain(evidence, settings, index) for index in range(CHAINS)]
    return PreparedEvidence.of(attach(evidence, chains), None, settings, None)
