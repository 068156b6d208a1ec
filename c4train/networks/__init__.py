"""The multi-layer perceptrons, their training and their files."""
