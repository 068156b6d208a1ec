# @package _global_
# A simulated elliptical at 25 Mpc, with 1,000 globular clusters and the galaxies behind it.
defaults:
  - override /selection: globular
  - override /library: globular
  - _self_

galaxy:
  name: elliptical_sim
  distance_modulus: 32.0
  magnitude_system: vega
  psf: model  # the one that the field was made with
  simulation:
    kind: elliptical
    size: 2400
    seed: 1
    disc_scale: 450  # pixels: the host's half-light radius
    richness: 1.0  # thousands of clusters
