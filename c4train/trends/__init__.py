"""A fitted number against a property of the galaxies, as a straight line with an intrinsic scatter."""
