# Read only with Snakemake's --use-conda, in a clone. Otherwise every job runs in the environment
# that holds trialpool itself. pyproject.toml lists the dependencies.
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - pip
  - pip: [../..]
