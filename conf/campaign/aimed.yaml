# Few injections, put where they teach most. Rows carry a weight.
defaults:
  - paper
  - _self_

train_clusters: 200000
test_clusters: 1000
test_repeats: 20
aim:
  pilot_clusters: 4000
  library_share: 0.1  # drawn as the library is, so that all of it is covered
  edge_share: 0.25  # of the rest: where completeness changes. The others lie where a real catalogue's clusters do
