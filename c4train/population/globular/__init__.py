"""The luminosity function of globular clusters."""
