# c4 report. See docs/settings.md.
defaults:
  - common
  - _self_

compare: null  # a second run, with the other radius law
name: null  # the report of the fit that was kept under this name
