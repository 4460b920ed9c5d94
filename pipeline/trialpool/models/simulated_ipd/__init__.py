"""Simulated IPD (SIPD): borrow information on an interaction from aggregate data by arm."""
