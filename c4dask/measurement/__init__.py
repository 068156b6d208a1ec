"""The survey's catalogue pipeline: white light, detection, photometry and cuts."""
