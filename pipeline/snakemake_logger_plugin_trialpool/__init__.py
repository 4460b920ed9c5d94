"""The progress bar of `trialpool run`. Snakemake finds a logger plugin by its package's name."""

from trialpool.workflow.running.console import Console as LogHandler

__all__ = ["LogHandler"]
