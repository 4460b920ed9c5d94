"""The writers of the page, the manuscript, the tables and the terminal's text."""
