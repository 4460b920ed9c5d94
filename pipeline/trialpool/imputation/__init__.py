"""Multiple imputation of covariates."""
