# c4 analyse: the settings of run, infer, fit and evaluate together. See docs/settings.md.
defaults:
  - asts
  - fitting
  - evaluate
  - training: fast
  - _self_
  - override campaign: lean

max_injections: 1000000  # the most that are made when the fit asks for more

training:
  library_rows: 40000

library:
  radii:
    law: bg21
