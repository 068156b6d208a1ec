"""From a model and its catalogues to the posterior. Nothing here knows what kind of cluster is fitted."""
