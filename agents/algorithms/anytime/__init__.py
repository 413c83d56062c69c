"""Algorithms that know f, but not the horizon T."""
