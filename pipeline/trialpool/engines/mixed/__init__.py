"""The fitting of one likelihood to several studies, with or without random effects."""
