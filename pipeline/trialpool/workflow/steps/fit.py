"""Fit the studies of one file as observed, or all incomplete studies under each imputation."""

from dataclasses import replace

from trialpool.config.request import question_of
from trialpool.ingest.assemble import assemble
from trialpool.study_fits.effects import all_comparisons
from trialpool.workflow.folder import store
from trialpool.workflow.steps.task import Task


def run(task: Task) -> None:
    if task.paths("chains"):
        evidence = task.imputed(task.observed())
        imputed = [s for s in evidence.studies if s.rows and s.rows.draws is not None]
        evidence = replace(evidence, studies=imputed)
    else:
        evidence = assemble(task.files(), *question_of(task.spec))
    store.write(task.output, all_comparisons(evidence))
