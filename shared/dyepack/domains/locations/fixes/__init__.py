"""What tracks and check-ins share: order, spelling, identity, and what follows a position."""
