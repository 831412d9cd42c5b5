"""Whose leak it is: the search for its dataset, and the verdict."""
