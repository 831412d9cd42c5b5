"""Genotypes as biobanks ship them: PLINK 1 and 2, BGEN and BCF, and any cohort too large to hold.

`fileset.Fileset` is what each format offers: its variants, its genotypes a block at a time, and a
copy with a few of them changed. A small one is marked as a VCF is. A large one goes to `large/`.
"""
