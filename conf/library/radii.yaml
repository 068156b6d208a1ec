# Not a library by itself: how every library's clusters get their radii.
radii:
  law: flat  # or k19
  continuous: false
  range: [1.0, 10.0]  # pc
  slope: 0.14  # k19: log r = slope * log M + N(0, scatter)
  scatter: 0.21
