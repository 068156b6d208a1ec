# c4 train. See docs/settings.md.
defaults:
  - common
  - training: fast
  - _self_

seed: 0
network: both  # or physical, photometric
region: null  # a FITS mask or DS9 region file: the part of the field to train in
for_library: null  # a library.parquet or its folder: train for that library, with no new injections
