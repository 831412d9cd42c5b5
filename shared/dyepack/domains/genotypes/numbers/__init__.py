"""Leaks whose genotypes have been turned into numbers, as analysts do first."""
