"""A survey's own pipeline as the engine: frames go out as FITS files, and its catalogues come back."""
