# c4 ingest. See docs/settings.md.
defaults:
  - common
  - _self_

table: null
name: null  # for titles and the run folder; the file's when null
seed: 0
overwrite: false  # replace tests that were ingested otherwise
bands: null  # found from the columns' names when null
reference_band: null  # the first band when null
magnitude_system: null  # ab or vega, where the table does not say
columns: {}  # mag_<BAND> (the input), measured_mag_<BAND>, err_<BAND>, recovered, x or y: the table's name
inputs: []  # further columns for the network
lost: null  # the flag's values, or the recovered magnitudes, that mark a lost star; [] if none does
recovered_in: null  # all, any, or a list of bands; when null, all unless BEAST's CUT_FLAG decides
where: null  # your catalogue's cuts, such as "snr_F814W > 4 and sharp**2 < 0.1"
max_offset: null  # a star that is measured more than this many magnitudes off is lost in that band
test_share: 0.2
