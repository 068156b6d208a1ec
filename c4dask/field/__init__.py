"""A galaxy's images: reading, calibration, PSFs and the Zarr store."""
