"""Let a recipient look for the ids of its own copy, with no store, key or network."""
