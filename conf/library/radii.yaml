# Not a library by itself: how every library's clusters get their radii. null takes the law's own value.
radii:
  law: flat  # or k19, bg21
  continuous: null  # whole parsecs for flat and k19, unless the campaign is aimed
  range: null  # pc: [1, 10], or [0.5, 20] for bg21
  slope: null  # of log r against log M: 0.14 for k19, 0.24 for bg21
  scatter: null  # dex: 0.21 for k19, 0.25 for bg21
  radius: 2.55  # pc: bg21's at 1e4 Msun
