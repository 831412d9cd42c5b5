"""Tables in any format: their cells, what each column is, and which row is which."""
