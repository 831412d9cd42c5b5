"""Genotypes: VCF, consumer DNA files, PLINK, BGEN and BCF, and tables of numbers as leaks.

Every format is read into `Calls`, so a leak in any of them can be aligned with an original in any
other. Throughout, a *row* is a variant, a *state* counts a variant's second allele in one person,
and a *point* is one person's genotype at one variant.
"""
