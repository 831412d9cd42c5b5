"""BGEN, versions 1.1 to 1.3."""
