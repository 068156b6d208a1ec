"""Simulated galaxies, for trying and testing C-4 without data."""
