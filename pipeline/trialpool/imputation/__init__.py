"""Multiple imputation of covariates that are missing from whole studies or within them."""

CHAINS = 2
"""Independent samplers, a job each. Fixed, so that the number of cores cannot change a result."""
