"""Plan and run a project's jobs in this process, which is much quicker than under Snakemake."""

import contextlib
from collections import Counter

from trialpool.workflow.folder.plan_file import RULES, ConfigChoice
from trialpool.workflow.planning.whole_run import plan_run
from trialpool.workflow.running.worker import run_job


def planned(folder):
    """Return the jobs by key, each after those that it needs."""
    with contextlib.chdir(folder):
        return plan_run(ConfigChoice([], {})).jobs


def new_jobs(before, after):
    """Count, by rule, the jobs that the second plan has and the first has not."""
    return Counter(job.rule for key, job in after.items() if key not in before)


def run_here(folder, rules=RULES):
    """Do the jobs of these rules that are not yet done, and return all the rules' jobs."""
    jobs = [job for job in planned(folder).values() if job.rule in rules]
    with contextlib.chdir(folder):
        for job in jobs:
            if not job.is_done:
                run_job(job, [path for paths in job.inputs.values() for path in paths])
    return jobs
