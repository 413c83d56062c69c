"""Algorithms that know the model, but not the fidelity functions f."""
