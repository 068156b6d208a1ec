defaults:
  - power_laws
  - _self_

name: free_age
