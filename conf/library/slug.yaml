defaults:
  - radii
  - _self_

name: slug
path: null  # SLUG 2: either FITS file or their prefix. SLUG 3: the HDF5 file
size: null  # a random subset of this many; all when null
filters: {}  # band: SLUG's filter name, where they cannot be matched
