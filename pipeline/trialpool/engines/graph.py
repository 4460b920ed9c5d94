"""The layout of a network of treatments: its parts, its parameters and its loops."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from trialpool.arrays import Floats
from trialpool.engines.algebra import independent_columns
from trialpool.results.terms import Kind, Term
from trialpool.text import label_key


class Network:
    """`designs` has each study's arms, in the order of `treatments`."""

    def __init__(self, designs: Sequence[tuple[str, ...]], reference: str | None) -> None:
        self.designs = designs
        self.treatments = sorted(
            {arm for design in designs for arm in design},
            key=lambda arm: (arm != reference, label_key(arm)),
        )
        parts: list[set[str]] = []
        for design in designs:
            touched = [part for part in parts if not part.isdisjoint(design)]
            parts = [part for part in parts if part not in touched] + [set(design).union(*touched)]
        ordered = [[arm for arm in self.treatments if arm in part] for part in parts]
        self.parts = sorted(ordered, key=lambda part: self.treatments.index(part[0]))
        self.basic = [arm for part in self.parts for arm in part[1:]]
        """Each has a parameter: its effect against the first treatment of its part."""

    def contrast(self, treatment: str, comparator: str) -> Floats:
        return np.array([(arm == treatment) - (arm == comparator) for arm in self.basic], float)

    def comparisons(self) -> dict[Term, Floats | None]:
        """Every pair of treatments; None for a pair that no chain of studies joins."""
        home = {arm: i for i, part in enumerate(self.parts) for arm in part}
        return {
            Term(Kind.COMPARISON, comparison=(b, a)): self.contrast(b, a)
            if home[a] == home[b]
            else None
            for a, b in itertools.combinations(self.treatments, 2)
        }

    def columns(self, design: tuple[str, ...]) -> Floats:
        return np.array([self.contrast(arm, design[0]) for arm in design[1:]])

    def edges(self) -> Counter[tuple[str, str]]:
        return Counter(pair for d in self.designs for pair in itertools.combinations(d, 2))

    def inconsistencies(self) -> list[tuple[tuple[str, ...], str]]:
        """The design-by-treatment terms that the data identify (White et al. 2012).

        Designs with the reference and with most arms define the effects; the others may differ.
        """
        place = self.treatments.index
        designs = sorted(
            set(self.designs), key=lambda d: (place(d[0]), -len(d), [place(arm) for arm in d])
        )
        cells = [(design, arm) for design in designs for arm in design[1:]]
        rows = np.vstack([self.columns(design) for design in designs])
        return [
            cell for cell, new in zip(cells, independent_columns(rows.T), strict=True) if not new
        ]


def shared_heterogeneity(size: int) -> Floats:
    """Columns that give each contrast of a study the variance tau2, and any two half of it."""
    return np.linalg.cholesky((np.eye(size) + 1) / 2)
