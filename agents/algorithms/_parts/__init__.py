"""Pieces that several algorithms share, each named for what it computes."""
