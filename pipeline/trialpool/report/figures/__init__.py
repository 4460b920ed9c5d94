"""The figures: what stands in each, and how it is drawn."""
