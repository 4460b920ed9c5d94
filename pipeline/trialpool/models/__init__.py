"""The statistical models that the methods share, with their options and their warnings."""
