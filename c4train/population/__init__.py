"""The fit of a population of clusters to the photometry of one catalogue or several.

The equations that the docstrings name are those of docs/likelihood.md.
"""
