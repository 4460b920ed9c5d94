"""Run the simulation studies in chunks, and sum them up."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from trialpool.report.parts import OutcomeSection
from trialpool.report.sections.simulations import simulation_section
from trialpool.simulations.base import design_named
from trialpool.simulations.performance import run_replicates, summarise
from trialpool.workflow.jobs import CachedTable, step


@step("replicate", table=lambda replicates, *_: CachedTable(replicates))
def replicate(
    design: str, settings: Mapping[str, Any], *, seed: int, start: int, stop: int
) -> pd.DataFrame:
    return run_replicates(design_named(design)(**settings), seed, start, stop)


@step("gather")
def gather(studies: Mapping[str, tuple[str, Sequence[pd.DataFrame]]]) -> OutcomeSection:
    """Make the report's section from each study's design and its chunks of replicates."""
    performance = {
        name: (design, summarise(pd.concat(chunks, ignore_index=True)))
        for name, (design, chunks) in studies.items()
    }
    return simulation_section(performance)
