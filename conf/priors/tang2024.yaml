# Slopes are those of dN/dM and dN/dT. Ranges are log10 of Msun and of years.
name: tang2024
mass:
  slope: -2.16
  log_cutoff: 5.61
  range: [2.0, 8.0]  # the corrected age function counts clusters from this mass up
age:
  slope: 0.0
  log_break: 8.22
  slope_after: -1.41
  range: [5.0, 10.2]
