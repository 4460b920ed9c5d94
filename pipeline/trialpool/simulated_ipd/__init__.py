"""Simulated participant data, from arm summaries."""
