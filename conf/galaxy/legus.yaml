# @package _global_
# Any LEGUS field: galaxy=legus galaxy.name=ngc1566. "field" means: from the field's readme.
defaults:
  - override /selection: paper
  - _self_

galaxy:
  magnitude_system: vega
  archive:
    field: ${galaxy.name}
    url: ${oc.env:C4_ARCHIVE_URL,https://archive.stsci.edu/hlsps/legus}
    cache: ${oc.env:C4_CACHE,null}  # the user's cache folder when null
    folder: null  # a folder filled by hand; nothing is fetched
    timeout: 30  # seconds of silence
    retries: 4
    foreground_av: null  # for a field that C-4 has no value for

selection:
  min_ci: field

photometry:
  aperture: field
  sky_inner: field
  sky_width: field
