# Small networks that are as good as the paper's, in seconds.
defaults:
  - paper
  - _self_

hidden: [64, 64, 64]
epochs: 25
batch_size: null  # a hundredth of the rows, from 64 to 1024
learning_rate: {physical: 0.01, photometric: 0.01}
weight_decay: {physical: 0.001, photometric: 0.001}
colours: true
precision: float32
