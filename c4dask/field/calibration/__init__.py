"""From a header's cards and the galaxy file to electrons a second and their zero point."""
