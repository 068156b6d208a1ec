# c4 evaluate. See docs/settings.md.
defaults:
  - common
  - _self_

model: null  # a model file or folder; the run's own when null
young_max_myr: 3.0  # the young, low-mass clusters are under both of these
young_max_log_mass: 3.5
bins: 20  # of the binned means and of the calibration
