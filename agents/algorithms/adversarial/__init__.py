"""Algorithms for adversarial base rewards that know f and T."""
