# c4 run, c4 catalogue and c4 library. See docs/settings.md.
defaults:
  - common
  - _self_
  - selection: generic
  - library: builtin
  - campaign: paper
  - engine: window
  - cluster: local
  - galaxy: demo  # last, so that a built-in field can choose the groups above

seed: 0
overwrite: false  # discard the folder's injections and start again
dry_run: false  # print the batch job script and stop
published: null  # c4 catalogue: a published catalogue to compare with

galaxy:
  name: null
  distance_modulus: null
  magnitude_system: ab
  pixel_scale: null  # arcsec; from the WCS when null
  centre: null  # [x, y] in pixels; that of the smooth light when null
  psf: auto  # auto, stars or model, for bands that name no PSF
  mask: null  # a FITS mask or DS9 region file: where the survey did not look
  psf_stars: null  # a table of x, y
  check_alignment: true
  ci_limit: null  # selection=legus: {magnitude, slope, ci}; from model clusters when null
  completeness: null  # in place of images, such as {band: F475W, m50: 20.7, slope: 3.3}
  bands: {}

selection:  # what any selection may add
  detection_band: null  # detect in this band alone
  detection_weights: {}  # or in a weighted sum of flux densities, as selection.detection_weights.F187N=1
  where: null  # a further cut, such as: mag_F555W - mag_F814W < 1.5 and ci < 2.2
  max_ci: null
  ci_margin: null  # where min_ci or max_ci is null, cut this far beyond the CI of a star or of a large cluster
  min_absolute_mag: null  # the brightest that is kept
  mask_artefacts: false  # mask the edges, brighter stars with their spikes, and a subtracted host's nucleus

store:
  chunk: 480

white_light:
  scales:
    young: {UV: 55.8, U: 45.3, B: 44.2, V: 65.7, I: 29.3}
    red_giant: {UV: 0.5, U: 0.8, B: 3.1, V: 11.2, I: 13.7}

detection:
  sextractor_config: null  # a file whose values replace those below
  threshold: 10.0  # in units of the global RMS
  min_area: 5
  mesh: 30
  mesh_filter: 1
  kernel: null  # rows of a smoothing kernel
  deblend_levels: 32
  deblend_contrast: 0.005
  clean: true
  clean_parameter: 1.0
  local_noise: false  # raise the threshold where the noise is higher, as on a bright host
  subtract_host: false  # detect and measure with the smooth light of the galaxy taken off

photometry:  # pixels, or angles such as 0.16arcsec
  aperture: 4.0
  ci_apertures: [1.0, 3.0]
  sky_inner: 7.0
  sky_width: 1.0
  sky_plane: false  # take the slope off the sky ring, as on a steep host
  narrow_aperture: false  # shrink the aperture to the PSF's FWHM, or 2 pixels, unless the command line sets it
  errors: formula  # IRAF's; or measured, from the scatter of blank apertures
  centring_box: 1.0
  centring_iterations: 3  # 0 turns recentring off
  duplicate_radius: 0.5
  total_aperture: 20.0  # a computed aperture correction runs out to here
  extra_apertures: null  # further radii in the reference band: [1.5, 2] are measured as aperture_1p5 and aperture_2
  model_radius: 3.0  # pc; the cluster that a computed aperture correction is for

injection:
  profile: eff  # or king, point
  placement: light  # or uniform, or a FITS map
  eta: 1.5  # of the EFF profile
  concentration: 1.5  # of the King profile: log10 of the tidal radius over the core radius
  truncation: 100  # pixels
  smoothing: 120.0  # pc
  spacing: 3.0  # effective radii
  match_radius: 3.0  # pixels
  galaxy_radius: null  # pixels: library.radii.range is widened to this, unless the command line sets it
