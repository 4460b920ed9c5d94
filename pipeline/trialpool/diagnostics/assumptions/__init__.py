"""Checks of proportional hazards and of the imputation."""
