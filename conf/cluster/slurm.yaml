name: slurm
jobs: 4
adaptive: false  # between min_jobs and jobs, as the work demands
min_jobs: 0
cores: 8  # a job; each runs one worker process
memory: 16GB  # a job
walltime: "01:00:00"
queue: null
account: null
tls: false
patience: 300  # seconds without a worker before saying so
options: {}  # any other dask-jobqueue keyword
