"""Estimation on arrays. Nothing here knows of files or of the config."""
