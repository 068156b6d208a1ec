defaults:
  - power_laws
  - _self_

name: globular
