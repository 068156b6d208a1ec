# c4 predict. See docs/settings.md.
defaults:
  - common
  - _self_

model: null  # a model file or folder; the run's own when null
table: null
result: null
network: auto  # physical if the table has its inputs; or physical, photometric
columns: {}  # our name: the table's name
age_unit: null  # yr, Myr, Gyr or log, where the table does not say
magnitude_system: null  # ab or vega; the model's when null
missing_bands: skip  # or estimate, from the other bands
column: completeness  # the name of the new column
