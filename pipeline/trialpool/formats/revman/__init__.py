"""RevMan's zipped packages and its .rm5 files, each brought to one table."""
