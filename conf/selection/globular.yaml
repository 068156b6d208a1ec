# @package _global_
# Compact sources on the steep light of an elliptical galaxy.
defaults:
  - generic@selection
  - _self_

selection:
  name: globular
  ci_margin: 0.2
  min_absolute_mag: -12.0
  mask_artefacts: true
detection:
  threshold: 2.0
  kernel: [[1, 2, 1], [2, 4, 2], [1, 2, 1]]
  mesh: 16
  local_noise: true
  subtract_host: true
photometry:
  aperture: 3.0
  sky_inner: 6.0
  sky_width: 3.0
  sky_plane: true
  narrow_aperture: true
  errors: measured
injection:
  truncation: 60
