"""Artificial clusters: where they go, their light and their noise."""
