# c4dask.export and c4dask.collect. See docs/pipelines.md.
defaults:
  - asts
  - _self_
  - override engine: external
