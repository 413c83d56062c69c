"""Finished runs, their statistics and their tables."""
