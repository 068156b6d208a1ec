# What the released LEGUS catalogue did.
defaults:
  - paper
  - _self_

name: legus
required_bands: [[B], [I], [U, UV]]  # one good band from each list
ci_dependent_limit: true
