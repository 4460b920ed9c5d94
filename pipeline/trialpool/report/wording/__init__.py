"""Turn numbers, terms and warnings into the text that the reader sees."""
