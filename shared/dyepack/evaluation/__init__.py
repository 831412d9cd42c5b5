"""Experiments that measure the schemes."""
