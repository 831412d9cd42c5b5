"""Find the releases of the same people, and lay one over another."""
