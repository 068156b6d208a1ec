name: toy
distance_modulus: 30.0
psf: auto
bands:
  F555W:
    image: F555W.fits
  F814W:
    image: F814W.fits
psf_stars: stars.txt
