from trialpool.workflow.folder.files import CHECKED
from trialpool.workflow.folder.results import MAIN_FILES
from trialpool.workflow.running.rules import plan_workflow

# No `configfile:` line: Snakemake would merge another config into the default one.
given = workflow.config_settings
plan = plan_workflow(given.configfiles, given.config, workflow)


include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/impute.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/extract.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/pool.smk"
include: "workflow/rules/simulations.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        rules.tables.output,
        rules.report.output,
