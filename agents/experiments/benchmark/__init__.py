"""The benchmark: its challenges, its scores, and playing it."""
