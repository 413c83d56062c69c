"""Superseded algorithms. They work as released, and each is still the best on some instances."""
