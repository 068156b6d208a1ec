# @package _global_
# A simulated spiral on three pixel grids: three HST bands, NIRCam's F200W, and its F335M, which is also rotated.
defaults:
  - _self_

galaxy:
  name: jwst_sim
  distance_modulus: 29.98
  magnitude_system: ab
  psf: model  # the one that the field was made with
  simulation:
    kind: spiral_jwst
    size: 1800
    seed: 1
    disc_scale: 700  # pixels
    optical_side: 0.86  # footprints, as fractions of the size
    uv_side: 0.83
    richness: 2.5
selection:
  min_ci: 1.4
  max_absolute_mag: -5.5
