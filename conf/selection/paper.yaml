# The cuts of Tang et al. (2026). UV, U, B, V and I stand for the field's bands in those roles.
name: paper
white_light: legus
count_uncovered: true
reference_band: V
min_ci: 1.4
max_error: 0.3
neighbour_bands: [B, I]  # one of these needs a good error too
min_bands: 4
required_bands: []
max_absolute_mag: -6.0
ci_dependent_limit: false
