"""Multiple imputation of covariates that are missing from whole studies or within them."""

CHAINS = 2
"""The number of independent samplers. It is fixed, so that more cores cannot change a result."""
