"""Tracks and check-ins: how they are read, marked, and found in a leak."""
