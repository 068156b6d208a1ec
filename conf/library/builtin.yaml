defaults:
  - radii
  - _self_

name: builtin
size: 750000
log_mass: [2.0, 8.0]
log_age: [5.0, 10.176]
av: [0.0, 3.0]
metallicity: null  # [Fe/H], or a range. When null: 0, or [-0.6, 0.4] if the campaign is aimed
isochrones: null  # mist, parsec, or a list. When null: mist for the injections, and both in the fit
nebular:
  fraction: 0.5  # of the ionising photons; 0 turns nebular light off
  varies: null  # from cluster to cluster, from 0 to 1.2 times that. When null: if the campaign is aimed
  max_log_age: 7.0
  extinction_factor: 2.1
