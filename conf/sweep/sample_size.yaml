# @package _global_
defaults:
  - override /training: paper
  - _self_

sweep:
  name: sample_size
  install: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      training.max_rows: 5000,10000,20000,50000,100000,200000,500000
