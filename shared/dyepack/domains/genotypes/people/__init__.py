"""The people in a file: their names, their families, and who they are in another file."""
