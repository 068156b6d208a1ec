# @package _global_
# A small simulated spiral at the distance and depth of LEGUS NGC 628c.
defaults:
  - override /selection: paper
  - override /campaign: quick
  - _self_

galaxy:
  name: demo
  distance_modulus: 29.98
  magnitude_system: vega
  psf: model  # the one that the field was made with
  simulation:
    size: 1500
    seed: 1
    disc_scale: 420  # pixels
    optical_side: 0.86  # footprints, as fractions of the size
    uv_side: 0.83
    uv_gap: 0
    richness: 3.6  # times as many clusters as the large simulated field has for its light
