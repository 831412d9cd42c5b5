"""Workbooks. A copy is the original's own XML with cells changed, so all else in it is kept."""
