"""Which row of one file is which variant of another."""
