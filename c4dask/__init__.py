"""Artificial star cluster tests: images in, labelled injections out."""

__version__ = "0.1.0"
