# Shared by every command: Hydra itself writes no folders and no logs.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

out: null  # the run folder

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${scratch:}
    subdir: .
  job:
    chdir: false
