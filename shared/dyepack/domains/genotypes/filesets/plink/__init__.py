"""PLINK 1 (.bed) and PLINK 2 (.pgen)."""
