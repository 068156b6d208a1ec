name: old
distance_modulus: 34.0
psf: stars
bands:
  F555W:
    image: old.fits
