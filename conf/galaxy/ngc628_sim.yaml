# @package _global_
# A simulated spiral with the size, depth, footprints and source counts of LEGUS NGC 628c.
defaults:
  - override /selection: paper
  - _self_

galaxy:
  name: ngc628_sim
  distance_modulus: 29.98
  magnitude_system: vega
  psf: model  # the one that the field was made with
  ci_limit: {magnitude: 23.835, slope: 1.40, ci: 1.4}
  simulation:
    size: 7200
    seed: 628
    disc_scale: 1800  # pixels
    optical_side: 0.80  # footprints, as fractions of the size
    uv_side: 0.70
    uv_gap: 30
