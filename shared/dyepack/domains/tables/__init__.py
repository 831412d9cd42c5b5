"""Ordinary tables: a point is a cell, and a mark moves it with all that follows from it."""
