"""Algorithms for stochastic base rewards that know f and T."""
