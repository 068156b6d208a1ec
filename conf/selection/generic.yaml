# Any survey, in one band or more. null turns a cut off.
name: generic
white_light: noise_weighted
count_uncovered: false
reference_band: null  # the band nearest 5500 Angstrom
min_ci: null
max_error: 0.3
neighbour_bands: []
min_bands: null
required_bands: []
max_absolute_mag: null
ci_dependent_limit: false
