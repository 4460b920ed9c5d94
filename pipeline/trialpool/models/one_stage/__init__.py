"""The one-stage model: all studies in one likelihood, for any arms and any modifier."""
