# @package _global_
# Old clusters with the sizes and profiles of globular clusters, placed evenly over the field.
defaults:
  - builtin@library
  - _self_

library:
  log_mass: [3.3, 7.3]
  log_age: [9.95, 10.1]
  av: [0.0, 0.3]
  metallicity: [-2.0, 0.3]
  nebular:
    fraction: 0.0
    varies: false
  radii:  # lognormal, with no trend with mass
    law: bg21
    slope: 0.0
    radius: 2.7
    scatter: 0.25
    range: [0.5, 50.0]  # the largest stand for background galaxies in the fit
injection:
  profile: king
  placement: uniform
  galaxy_radius: 8.0  # of a large background galaxy that may still pass for a cluster
