"""Read a VCF, and write marks in the file's own style."""
