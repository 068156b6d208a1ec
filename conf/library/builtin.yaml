defaults:
  - radii
  - _self_

name: builtin
size: 750000
log_mass: [2.0, 8.0]
log_age: [5.0, 10.176]
av: [0.0, 3.0]
metallicity: 0.0  # [Fe/H], or a range such as [-1, 0.25]
nebular:
  fraction: 0.5  # of the ionising photons; 0 turns nebular light off
  max_log_age: 7.0
  extinction_factor: 2.1
