# c4train.infer. See docs/settings.md.
defaults:
  - common
  - population: power_laws
  - _self_

seed: 0
catalogue: null
region: null  # a FITS mask or DS9 region file: the part of the field to fit
columns: {}  # our name: the table's name
magnitude_system: null  # ab or vega, where the table does not say; the run's when null
classes: [1, 2, 3]  # where the table has a class; null keeps all
by_eye: drop  # or keep sources that the table flags as added by eye
above_log_mass: 3.7  # clusters are also counted from this mass up
compare_populations: true

flaws:  # how wrong the models may be in each band, in magnitudes
  offset: 0.05  # the width of a normal prior
  scatter: 0.02  # the middle of a lognormal one

sampler:
  max_steps: 2500
