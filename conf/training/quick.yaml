# For campaign=quick, whose table would fill only six of the paper's batches.
defaults:
  - paper
  - _self_

epochs: 30
batch_size: 512
learning_rate: {physical: 0.01, photometric: 0.01}
