"""Trails: recorded tracks and check-ins, in GPX, CSV, GeoJSON and Google location history."""
