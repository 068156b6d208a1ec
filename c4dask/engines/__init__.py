"""Clusters in, measurements out. An engine knows nothing of Dask or cuts."""
