"""The progress bar of `trialpool run`. Snakemake finds a logger plugin by its package's name.

Every Snakemake run in the environment imports this, so it loads trialpool only when it is used.
"""

from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):
    def __new__(cls, common_settings: Any, settings: Any) -> Any:
        from trialpool.workflow.running.console import Console

        return Console(common_settings, settings)
