"""What a run prints, in Snakemake's own process, so that signals reach Snakemake itself."""

import contextlib
import io
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

from snakemake.common import NOTHING_TO_BE_DONE_MSG
from snakemake.logging import LogEvent, logger
from snakemake.settings.enums import Quietness

from trialpool.workflow.running.progress_bar import ProgressBar

LOG = Path("logs/snakemake.log")
_DOING = {
    **dict.fromkeys(("ingest", "assemble", "check"), "reading the data"),
    "impute": "imputing",
    **dict.fromkeys(("fit", "extract"), "fitting the studies"),
    "simulate": "simulating IPD",
    "pool": "pooling",
    "diagnose": "checking assumptions",
    "draw": "drawing",
    **dict.fromkeys(("replicate", "gather"), "running simulations"),
    **dict.fromkeys(("tables", "report", "all"), "writing the results"),
}
_ANSWERS_TO_SIGNALS = ("Terminating processes", "Will exit after")
_PROFILES, _FILE_SYSTEM = "Using ", "Assuming unrestricted"
"""What Snakemake says of its settings before it reads the Snakefile."""
_brief = False
"""Set by `trialpool run`. The command `snakemake` keeps its own output."""


class Console(logging.Handler):
    """It hears Snakemake's log, and calls `conclude` at the end of a run that went well.

    It holds nothing back until jobs are about to run, so that --dag, --summary and the like print.
    """

    def __init__(self, settings: Any) -> None:
        super().__init__()
        self.conclude: Callable[[], None] = lambda: None
        self.bar = ProgressBar(sys.stderr)
        self._quiet = set(settings.quiet or ())
        self._running = self._succeeded = self._explained = False
        self._done, self._total, self._doing = 0, 0, "starting"
        self._log: TextIO | None = None
        self._unwritten: list[str] = []
        self._own = next((h for h in logger.handlers if h.name == "DefaultStreamHandler"), None)
        asked = settings.verbose or settings.debug_dag or settings.printshellcmds
        if not _brief or asked or settings.show_failed_logs or self._own is None:
            self._own = None
        else:
            logger.removeHandler(self._own)
        logger.addHandler(self)

    @property
    def is_brief(self) -> bool:
        return self._own is not None

    def explain(self, reason: str) -> None:
        """Why a job failed. Snakemake's account of it then goes to the log alone."""
        self._explained = True
        self.bar.say(reason)

    def _record(self, text: str, begun: bool) -> None:
        """The log opens with the first job: an idle or locked-out run leaves the last one's."""
        self._unwritten.append(text)
        with contextlib.suppress(OSError):  # a full disk has its own message
            if self._log is None and begun:
                LOG.parent.mkdir(exist_ok=True)
                self._log = LOG.open("w", encoding="utf-8", errors="backslashreplace")
            if self._log is not None:
                lines, self._unwritten = self._unwritten, []
                print(*filter(None, lines), sep="\n", file=self._log, flush=True)

    def _advance(self, event: LogEvent | None, facts: dict[str, Any]) -> None:
        if event == LogEvent.RUN_INFO and "stats" in facts:
            self._total = facts["stats"].get("total", 0)
        elif event == LogEvent.PROGRESS:
            self._done, self._total = facts["done"], facts["total"]
        elif event == LogEvent.JOB_INFO:
            self._doing = _DOING.get(facts["rule_name"], facts["rule_name"])
        else:
            return
        if self._total and not self._quiet & {Quietness.ALL, Quietness.PROGRESS}:
            self.bar.update(self._done, self._total, self._doing)

    def emit(self, record: logging.LogRecord) -> None:
        event, facts = getattr(record, "event", None), vars(record)
        idle = record.msg == NOTHING_TO_BE_DONE_MSG
        self._running |= event == LogEvent.WORKFLOW_STARTED
        if idle or (event == LogEvent.PROGRESS and facts["done"] == facts["total"]):
            self._succeeded = True
        elif record.levelno >= logging.ERROR:
            self._succeeded = False
        if self._own is None:
            return
        if not self._running:
            self._own.handle(record)
            return
        if event == LogEvent.SHELLCMD:  # no rule has one
            return
        text = str(self._own.format(record))
        self._record(text, begun=event in (LogEvent.JOB_INFO, LogEvent.GROUP_INFO))
        self._advance(event, facts)
        if idle and Quietness.ALL not in self._quiet:
            self.bar.say("Nothing to be done.")
        elif text.startswith(_ANSWERS_TO_SIGNALS):
            self.explain("Stopping. Run the same command to go on: finished steps are kept.")
        elif record.levelno >= logging.WARNING and not self._explained:
            self.bar.say(text)

    def close(self) -> None:
        """Snakemake calls it when all is over, and still in the project folder."""
        running, self._running = self._running, False
        self.bar.clear()
        if self._log is not None:
            with contextlib.suppress(OSError):
                self._log.close()
        if running and Quietness.ALL not in self._quiet:
            if self._succeeded:
                self.conclude()
            elif self._log is not None:
                self.bar.say(f"The run did not finish. Its log is {LOG.resolve()}")
        super().close()


def run_snakemake(arguments: list[str], *, brief: bool) -> int:
    """The exit status. With `brief`, Snakemake's own lines go to the log."""
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    global _brief
    _brief = brief
    said = io.StringIO()
    if brief:
        logger.addFilter(lambda record: not str(record.msg).startswith(_FILE_SYSTEM))
    try:
        try:
            with contextlib.redirect_stderr(said):
                parser, asked = parse_args(arguments)
        finally:
            lines = said.getvalue().splitlines(keepends=True)
            sys.stderr.writelines(x for x in lines if not (brief and x.startswith(_PROFILES)))
        return 0 if args_to_api(asked, parser) else 1
    except Exception as error:
        print_exception(error)
        return 1
