"""The last lines of a run: the findings, the warnings that matter, and where the report is."""

import contextlib
import sys
from collections.abc import Iterable
from pathlib import Path

from trialpool.drafting.marks import reminder
from trialpool.report.writers.screen import fit_to_lines, show, width_of, wrapped
from trialpool.workflow.folder.results import REPORT, RESULTS, SUMMARY

_LINES = 34
"""With the lines of progress before them, a run prints at most 40."""


def _findings(config_files: Iterable[str]) -> list[str]:
    width = width_of(sys.stdout)
    guesses = filter(None, (reminder(Path(file)) for file in config_files))
    last = [line for text in guesses for line in wrapped(text, width)]
    last.append(f"The report is {(RESULTS / REPORT).resolve()}")
    try:
        summary = (RESULTS / SUMMARY).read_bytes().decode(errors="replace")
    except OSError:
        summary = ""
    lines = fit_to_lines(summary, _LINES - len(last) - 1, width)
    return [*lines, "", *last] if lines else last


def conclude(config_files: Iterable[str], *, current: bool) -> None:
    """Print the findings, if they are `current`: those of this config and these data."""
    unmade = ["The steps asked for are done. The report is not up to date."]
    with contextlib.suppress(OSError):  # the reader of a pipe has gone
        show(["", *(_findings(config_files) if current else unmade)], sys.stdout)
