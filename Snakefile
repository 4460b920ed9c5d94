from trialpool.project.files import CHECKED
from trialpool.project.workflow import plan_workflow

# No `configfile:` line: Snakemake would merge another config into the default one.
plan = plan_workflow(workflow.config_settings.configfiles, workflow.config_settings.config)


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
