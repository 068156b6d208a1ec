"""The forward fit: injections, weighted to a trial population, predict the catalogue's photometry."""
