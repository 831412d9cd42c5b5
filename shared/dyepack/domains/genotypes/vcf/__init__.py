"""VCF: reading it, and writing marks in its own manner."""
