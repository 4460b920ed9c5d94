"""The values in single cells, as people type them and as programs store them."""
