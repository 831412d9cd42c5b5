"""A folder of linked tables as one release: its keys, and how each of its files goes out."""
