"""Ways to mark a copy."""
