# c4train.analyse: the settings of run, infer, fit and evaluate together. See docs/settings.md.
defaults:
  - asts
  - fitting
  - evaluate
  - training: fast
  - _self_
  - override campaign: aimed

max_injections: 1000000  # the most that are made when the fit asks for more

library:
  radii:
    law: bg21
