"""The search for the studies and the people of a subset."""
