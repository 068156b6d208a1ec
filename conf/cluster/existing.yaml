name: existing
address: null  # such as tcp://node:8786
patience: 120  # seconds without a worker before saying so
