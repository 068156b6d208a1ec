"""The mass and age functions of young clusters."""
