"""What `trialpool run` prints. It hears Snakemake's log as a logger plugin."""

import contextlib
import logging
import sys
from pathlib import Path
from typing import Any, TextIO

from snakemake.settings.enums import Quietness
from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

from trialpool.workflow.running.invocation import invocation

LOG = Path("logs/snakemake.log")
_DOING = {
    **dict.fromkeys(("ingest", "assemble", "subset", "check"), "reading the data"),
    "impute": "imputing",
    **dict.fromkeys(("fit", "extract"), "fitting the studies"),
    "simulate": "simulating IPD",
    "pool": "pooling",
    "diagnose": "checking assumptions",
    "draw": "drawing",
    **dict.fromkeys(("replicate", "gather"), "running simulations"),
}


class Console(LogHandlerBase):
    """Shows a progress bar in place of Snakemake's lines, which go to `LOG`.

    Only a run of jobs is made brief. A dry run, --dag, --summary and the like print as always.
    """

    writes_to_file = False
    has_filter = True
    has_formatter = False
    needs_rulegraph = False

    def __post_init__(self) -> None:
        settings = self.common_settings
        self._invocation, self._quiet = invocation(), set(settings.quiet or ())
        wants_more = (settings.verbose, settings.debug_dag, settings.printshellcmds)
        if settings.dryrun or settings.show_failed_logs or any(wants_more):
            self._invocation.brief = False
        self._invocation.has_console = True
        self._started = False
        self._done, self._total, self._doing = 0, 0, "starting"
        self._log: TextIO | None = None
        self._unwritten: list[str] = []

    @property
    def writes_to_stream(self) -> bool:
        """If this is False, Snakemake prints its own lines."""
        return self._invocation.brief

    def _write_log(self, has_work: bool) -> None:
        """The log opens with the first job, so an idle or locked-out run leaves the last one's."""
        with contextlib.suppress(OSError):  # a full disk has its own message
            if self._log is None and has_work:
                LOG.parent.mkdir(exist_ok=True)
                self._log = LOG.open("w", encoding="utf-8", errors="backslashreplace")
                self._invocation.log = LOG.resolve()
            if self._log is not None:
                lines, self._unwritten = self._unwritten, []
                print(*filter(None, lines), sep="\n", file=self._log, flush=True)

    def _advance(self, event: LogEvent | None, facts: dict[str, Any]) -> None:
        if event == LogEvent.RUN_INFO and "stats" in facts:
            self._total = facts["stats"].get("total", 0)
        elif event == LogEvent.PROGRESS:
            self._done, self._total = facts["done"], facts["total"]
        elif event == LogEvent.JOB_INFO:
            self._doing = _DOING.get(facts["rule_name"], "writing the results")
        else:
            return
        if self._total and not self._quiet & {Quietness.ALL, Quietness.PROGRESS}:
            self._invocation.bar.update(self._done, self._total, self._doing)

    def emit(self, record: logging.LogRecord) -> None:
        event = getattr(record, "event", None)
        if event == LogEvent.WORKFLOW_STARTED:
            self._started = True
            silent = self.common_settings.dryrun or Quietness.ALL in self._quiet
            self._invocation.concludes = not silent
        if not self.writes_to_stream or event == LogEvent.SHELLCMD:  # no rule has a shell command
            return
        text = str(self.format(record))
        if record.levelno >= logging.WARNING and not self._invocation.explained:
            self._invocation.bar.say(text)
        if self._started or record.levelno < logging.WARNING:
            self._unwritten.append(text)
            self._write_log(has_work=event in (LogEvent.JOB_INFO, LogEvent.GROUP_INFO))
            self._advance(event, vars(record))

    def close(self) -> None:
        self._invocation.bar.clear()
        with contextlib.suppress(OSError):
            if self._log is not None:
                self._log.close()
            elif self._unwritten and not self._started and Quietness.ALL not in self._quiet:
                print(*self._unwritten, sep="\n", file=sys.stderr)
        self._unwritten = []
        super().close()
