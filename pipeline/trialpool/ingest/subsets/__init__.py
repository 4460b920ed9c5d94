"""Find the studies and participants that belong to a subset."""
