"""The steps: typed functions that the rules and the Python functions both call."""
