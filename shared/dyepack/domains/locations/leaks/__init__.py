"""Find positions in a leak of any shape, and explain why a leak cannot be traced."""
