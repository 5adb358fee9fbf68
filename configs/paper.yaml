# The problem of Lucka et al.: 1024 emitters and 1024 receivers in a bowl of 104.5 mm, imaged at
# 0.5 mm on three levels. With its PML the last grid is a little over the paper's 442 x 442 x 222.
# The scan is 16 GB. This is work for several GPUs: run `fwi plan` first.
output: ../runs/paper
simulate:
  medium: {phantom: breast, radius: 72 mm} # as many voxels as the paper's breast
  array: {type: bowl, radius: 104.5 mm, emitters: 1024, receivers: 1024}
  pulse: {type: ricker, frequency: 450 kHz}
  sampling_rate: 12 MHz
  duration: 325.95 us
  spacing: 0.5 mm # the last level's too, as in the paper
invert:
  region: {radius: 72 mm}
  start: water
  gradient: {method: time_reversal, layer: 8}
  levels:
    - {spacing: 2 mm}
    - {spacing: 1 mm}
    - {spacing: 0.5 mm}
