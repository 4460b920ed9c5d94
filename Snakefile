from trialpool.workflow.folder.cache import KEY
from trialpool.workflow.folder.files import CHECKED, OUTDATED
from trialpool.workflow.folder.results import MAIN_FILES
from trialpool.workflow.running.rules import plan_workflow

# The plan lists the jobs that the config calls for. A job's `key` is a few words and a digest of
# all that it is given, and `plan.made_by(RULE)` lists the outputs of that rule that it reads.
# There is no `configfile:` line, since Snakemake would merge another config into the default one.
plan = plan_workflow(workflow)


include: "workflow/rules/common.smk"
include: "workflow/rules/reading.smk"
include: "workflow/rules/fitting.smk"
include: "workflow/rules/pooling.smk"
include: "workflow/rules/simulations.smk"
include: "workflow/rules/reporting.smk"


rule all:
    default_target: True
    input:
        rules.tables.output,
        rules.report.output,
