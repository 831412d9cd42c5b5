"""Tables of categorical sequences: a row for each step (long), or a column for each (wide)."""
