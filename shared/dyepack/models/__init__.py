"""Public correlations: what a plausible sequence looks like."""
