"""Visits to places, which are marked by moving one to a place nearby."""
