name: power_laws
# The ranges that the population fills. When null: [2.5, 7] and [6, 10.1], as far as the library reaches.
log_mass: null
log_age: null
peaks: 2  # in the colours of globular clusters: 1 or 2
