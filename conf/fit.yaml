# c4train.fit. See docs/settings.md.
defaults:
  - common
  - training: paper
  - _self_

seed: 0
network: both  # or physical, photometric
