"""Turn a config into jobs. The order of the steps is stated here, and nowhere else."""
