"""The config file: its keys, its loading and its reference page."""
