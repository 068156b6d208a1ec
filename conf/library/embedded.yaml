# The built-in library, with the extinctions of the embedded clusters that JWST finds.
defaults:
  - builtin
  - _self_

av: [0.0, 10.0]
