"""Decide which genotypes may be marked, and which new values are plausible there."""
