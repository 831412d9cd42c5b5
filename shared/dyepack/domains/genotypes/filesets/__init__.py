"""Genotypes as biobanks ship them: PLINK 1 and 2, BGEN, BCF, and any cohort too large to hold.

Each format implements `fileset.Fileset`. A small fileset is read whole and marked as a VCF is. A
large one is sampled by `large/`.
"""
