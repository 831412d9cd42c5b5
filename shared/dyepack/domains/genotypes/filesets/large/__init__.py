"""Cohorts that are too large for memory. Only a keyed sample of their genotypes is held."""
