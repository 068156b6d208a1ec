# @package _global_
# Compact sources on the steep light of an elliptical galaxy.
defaults:
  - generic@selection
  - _self_

selection:
  name: globular
  max_error: 0.15
detection:
  threshold: 2.0
  kernel: [[1, 2, 1], [2, 4, 2], [1, 2, 1]]
  mesh: 16
  local_noise: true
photometry:
  aperture: 3.0
  sky_inner: 6.0
  sky_width: 3.0
  sky_plane: true
injection:
  truncation: 60
