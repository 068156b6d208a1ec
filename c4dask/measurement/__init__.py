"""The survey's catalogue pipeline: white light, detection, photometry, cuts, and the labels that follow."""
