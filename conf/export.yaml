# c4 export and c4 collect. See docs/pipelines.md.
defaults:
  - asts
  - _self_
  - override engine: external
