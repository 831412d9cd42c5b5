"""Find a trail in a leak of any shape, and say why it may be a dataset when that is not sure."""
