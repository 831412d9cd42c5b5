"""Read a leak of genotypes, and align it with a dataset."""
