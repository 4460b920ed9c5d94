"""From studies to model designs, study-level effects and summaries."""
