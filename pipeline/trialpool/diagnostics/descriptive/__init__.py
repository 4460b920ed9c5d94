"""Descriptions of the studies, their participants and their risks."""
