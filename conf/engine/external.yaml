# Your own pipeline. See docs/pipelines.md.
name: external
command: null  # a list of arguments, with {frame} and {catalogue}
catalogue: null  # the name of its table in a frame's folder: catalogue.csv for a command, catalogue.* to collect
columns: {}  # our name: the table's name
timeout: 3600  # seconds for one frame
retries: 1
