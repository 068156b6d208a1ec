"""Cluster libraries: the built-in one, SLUG's, and users' tables."""
