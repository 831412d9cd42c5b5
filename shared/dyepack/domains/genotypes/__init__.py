"""Genotypes: VCF, consumer DNA files and cohorts, and PLINK text as a leak.

Every file is read into `Calls`, which spell a genotype as two bases. That is the one thing that
all the formats share, so a leak in any of them can be laid over an original in any other.
"""
