"""The Snakemake workflow: its steps, the plan of a run, and the project folder."""
