"""Bytes in any supported format to a table of cells, and cells to values."""
