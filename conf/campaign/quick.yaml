defaults:
  - paper
  - _self_

train_clusters: 30000
test_clusters: 500
test_repeats: 30
