"""Files as people save them: sources, archives, encodings and limits."""
