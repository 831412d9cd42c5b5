"""Backups of a whole store, in one encrypted file."""
