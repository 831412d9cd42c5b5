"""Files in, states out; marks in, files out."""
