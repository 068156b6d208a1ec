"""Simulated spiral galaxies, for trying and testing C-4 without data."""
