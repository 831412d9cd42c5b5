"""Recorded paths, which are marked with detours."""
