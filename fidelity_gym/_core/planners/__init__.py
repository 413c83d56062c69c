"""Exact optimisers on arrays. Each model names those that fit it."""
