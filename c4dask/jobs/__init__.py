"""Each command's steps, in order: check everything, then work, then write."""
