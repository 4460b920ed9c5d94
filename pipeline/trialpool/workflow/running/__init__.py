"""Run a plan under Snakemake. A run with nothing to do loads no numerical library."""
