# The default of c4 analyse: importance-sampled like aimed, and only as long as the networks and the fit need.
defaults:
  - aimed
  - _self_

train_clusters: 60000
