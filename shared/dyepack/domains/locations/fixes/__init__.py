"""What tracks and check-ins share: the order of positions, and the columns derived from them."""
