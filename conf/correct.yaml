# c4 correct. See docs/settings.md.
defaults:
  - common
  - priors: tang2024
  - _self_

model: null  # a model file or folder; the run's own when null
catalogue: null
region: null  # a FITS mask or DS9 region file: the part of the field to correct; the network's own when null
columns: {}  # our name: the table's name
rows: {}  # a column's name: the value of the rows to take, as rows.PHANGS_GALAXY=ngc0628
age_unit: null  # yr, Myr, Gyr or log, where the table does not say
classes: [1, 2, 3]  # where the table has a class; null keeps all
by_eye: drop  # or keep sources that the table flags as added by eye

extinction:  # the prior on A_V: a histogram of the clusters that would be seen at the range's end
  range: [0.0, 3.0]
  bins: 4
  min_completeness: 0.5
  weights: null  # your own histogram, one number a bin

bins:
  width: 0.25  # dex
  points: 500  # of the integral over the other variable
  age_clip: 1.0e-10
  age_mask: 1.0e-3
  mass_clip: 1.0e-3

likelihood:
  enabled: true
  mass: power_law  # or schechter
  age: power_law  # or broken
  log_mass: null  # the range to fit; the catalogue's own when null
  log_age: null
