name: toy
distance_modulus: 30.0
psf: model
bands:
  F555W:
    image: v.fits
  F090W:
    image: z.fits
