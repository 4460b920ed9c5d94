"""A project folder: its jobs, its cache and its files."""
