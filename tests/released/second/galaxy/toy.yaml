name: toy
distance_modulus: 30.0
psf: model
bands:
  F555W:
    image: F555W.fits
  F814W:
    image: F814W.fits
