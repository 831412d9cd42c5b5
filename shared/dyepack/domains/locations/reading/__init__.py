"""Parsers that turn a file into a `Trail`: its positions, each with its offsets in the bytes."""
