# The slopes of the simulated fields' own clusters, over the part of their ranges that a catalogue holds well.
name: simulated
mass:
  slope: -2.0
  log_cutoff: null
  range: [3.3, 6.0]
age:
  slope: -0.7
  log_break: null
  slope_after: null
  range: [6.0, 9.5]
