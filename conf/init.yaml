# c4 init. See docs/settings.md.
defaults:
  - common
  - _self_

name: null  # the images' target when null
distance_modulus: null
folder: .  # the galaxy file goes into FOLDER/galaxy
overwrite: false
