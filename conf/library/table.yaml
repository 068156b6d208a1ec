defaults:
  - radii
  - _self_

name: table
path: null
size: null  # a random subset of this many; all when null
columns: {}  # our name: the table's name
age_unit: null  # yr, Myr, Gyr or log, where the table does not say
magnitudes: apparent  # or absolute
magnitude_system: null  # ab or vega; the galaxy's when null
