"""Tasks, pools, batch jobs and checkpoints. All of the Dask, and none of the astronomy."""
