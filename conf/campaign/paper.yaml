train_clusters: 245000
train_frames: null  # enough for train_clusters when null
clusters_per_frame: null  # from the next two when null
pixels_per_cluster: 50000
max_clusters_per_frame: 500
test_clusters: 5000
test_repeats: 100
