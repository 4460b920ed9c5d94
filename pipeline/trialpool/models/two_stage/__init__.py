"""The second of two stages: pooling the studies' own estimates or counts."""
