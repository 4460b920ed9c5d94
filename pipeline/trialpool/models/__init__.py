"""Estimation on arrays. Nothing here knows of studies' files or of the config."""
