name: local
workers: null  # one a core when null
patience: 120  # seconds without a worker before saying so
