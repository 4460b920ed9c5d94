"""Kaplan-Meier curves, and participants' times rebuilt from published ones."""
