"""Descriptions and checks of an analysis, computed for the report to show."""
