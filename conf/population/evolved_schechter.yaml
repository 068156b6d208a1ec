defaults:
  - power_laws
  - _self_

name: evolved_schechter
