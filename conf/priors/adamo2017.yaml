name: adamo2017
mass:
  slope: -2.09
  log_cutoff: null
  range: [2.0, 8.0]
age:
  slope: -0.8
  log_break: null
  slope_after: null
  range: [6.0, 8.3]
