"""A galaxy's images: reading them, what is known of them, and the Zarr store."""
