"""The config file: its keys, its parsing and its validation."""
