"""Clusters in, measurements out. An engine knows nothing of Dask, files or cuts."""
