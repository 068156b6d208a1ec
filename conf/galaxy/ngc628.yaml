# @package _global_
# The real LEGUS NGC 628 central field.
defaults:
  - /galaxy/legus@_global_
  - _self_

galaxy:
  name: ngc628
  ci_limit: {magnitude: 23.835, slope: 1.40, ci: 1.4}
  archive:
    field: ngc628-c
