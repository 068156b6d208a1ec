# c4 infer. See docs/settings.md.
defaults:
  - fitting
  - _self_

library:
  isochrones: null  # mist, parsec, or a list; both when null
