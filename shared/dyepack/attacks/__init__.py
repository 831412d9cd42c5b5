"""What leakers do to their copies."""
