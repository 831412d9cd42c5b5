"""A cohort of which only a keyed sample of the genotypes is ever held."""
