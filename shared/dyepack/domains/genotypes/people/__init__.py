"""Which person of one file is which person of another."""
