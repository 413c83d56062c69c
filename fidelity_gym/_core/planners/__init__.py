"""Exact optimisers on arrays. `reachable` serves any model; the others are faster for some."""
