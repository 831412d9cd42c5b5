"""PLINK's formats."""
