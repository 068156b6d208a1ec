# The settings of the population fit, which c4 infer and c4 analyse share. See docs/settings.md.
defaults:
  - common
  - population: power_laws
  - _self_

seed: 0
name: null  # keep this fit in fits/NAME, beside the others
catalogue: null
region: null  # a FITS mask or DS9 region file: the part of the field to fit
where: null  # a further cut on the catalogue and the model alike, such as: mag_F555W < 23.3
columns: {}  # our name: the table's name
rows: {}  # a column's name: the value of the rows to take, as rows.PHANGS_GALAXY=ngc0628 or "rows.GDist=>15"
magnitude_system: null  # ab or vega, where the table does not say; the run's when null
classes: [1, 2, 3]  # where the table has a class; null keeps all
uninspected: [0, 5]  # the classes of rows that nobody looked at, which are not rejects
by_eye: drop  # or keep sources that the table flags as added by eye
inspection: auto  # learn the acceptance from the rejects; none takes every cluster as accepted
contaminants: auto  # model stars and blends, unless the catalogue has classes; or none
faint_limit: auto  # the faintest magnitude to fit, in the reference band; null fits the whole catalogue
fields: {}  # further fields, as fields.east.out=runs/east fields.east.catalogue=east.csv

age_window: null  # log years, such as [7, 8.5]: the results are then those of the clusters of these ages
parameters: {}  # a parameter's name: a number to hold it at, or [mean, width] of a normal prior
above_log_mass: 3.7  # clusters are also counted from this mass up
sfr: null  # Msun a year in the fitted area, or [value, error], for the formation efficiency
host_magnitude: null  # the host's V magnitude, apparent or absolute, for the specific frequency of globular clusters
compare_populations: true
variations: true  # fit again with a brighter limit, fewer classes and each set of isochrones
library_size: null  # the model clusters that the fit draws for each field; 400,000 for 1,000 real ones when null

zones:  # parts that are also fitted by themselves
  radii: []  # kpc: the edges of rings round the galaxy's centre
  inclination: 0.0  # degrees
  position_angle: null  # degrees east of north, of the major axis
  regions: []  # FITS masks or DS9 region files

flaws:  # how wrong the models may be in each band, in magnitudes
  offset: 0.05  # the width of a normal prior, for all ages together
  by_age: 0.06  # and for each of nine ages
  scatter: 0.02  # the middle of a lognormal one
  depth: 0.3  # not in magnitudes: the width of the prior on ln of the completeness at the limit

sampler:
  max_steps: 6000
