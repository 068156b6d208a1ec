"""The settings with their ranges, and the command line and files that give them."""
