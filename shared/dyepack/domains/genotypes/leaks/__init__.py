"""Lay a leak over a dataset, and tell whose genotypes it holds."""
