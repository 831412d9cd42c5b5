"""From a leak to a verdict."""
