"""Plots, and the files of a report."""
