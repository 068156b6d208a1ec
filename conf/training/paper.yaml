hidden: [512, 512]
epochs: 100
batch_size: 4096
# The winners of the paper's grid. A single number sets both networks'.
learning_rate: {physical: 0.01, photometric: 0.05}
weight_decay: {physical: 0.05, photometric: 0.001}
warmup: 0.1  # of the steps
validation_share: 0.2
max_rows: null  # train as if the table had only this many
extra_inputs: []  # r_eff, surface_brightness, galactocentric_distance, feh, or any other column
colours: false  # learn from one magnitude and colours, and from the logarithm of r_eff
library_rows: null  # further library clusters for the physical network, labelled by the injections that they resemble
ensemble: 1
confused: keep  # or drop
precision: auto  # bfloat16 where the hardware has it; or float32, bfloat16
device: auto  # a GPU if there is one; or cpu, cuda, mps
