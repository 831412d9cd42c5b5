"""Which genotypes may be marked, and what is plausible there."""
