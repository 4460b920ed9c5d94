"""The reading of individual participant data."""
