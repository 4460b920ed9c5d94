from trialpool.steps import perform

perform(snakemake.params.order, snakemake.log[0])  # noqa: F821 (Snakemake defines it)
