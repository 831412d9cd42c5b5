"""Delimited text, such as CSV. A copy keeps every byte that it does not change."""
