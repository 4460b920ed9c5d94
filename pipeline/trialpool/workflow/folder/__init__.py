"""The files of a project folder: the user's data, the cache and the results."""
