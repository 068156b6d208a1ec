"""A catalogue, as the fit reads it."""
