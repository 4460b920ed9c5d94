"""One study's regressions, model columns and summaries."""
