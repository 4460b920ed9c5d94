"""The reading of published summaries."""
