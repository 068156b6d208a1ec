"""The fit of a population of clusters to the photometry of one catalogue or several."""
