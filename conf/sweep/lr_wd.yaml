# @package _global_
defaults:
  - override /training: paper
  - _self_

sweep:
  name: lr_wd
  install: true  # each network's winner becomes the run's model

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      training.learning_rate: 0.005,0.01,0.05,0.1
      training.weight_decay: 0.001,0.005,0.01,0.03,0.05,0.1
