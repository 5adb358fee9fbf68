# The scan of configs/paper.yaml at half its resolution, with as many emitters as two cores simulate
# in under an hour. Its grid is finer than any that inverts it.
output: ../../runs/paper_half/scan
compute: {workers: 2}
simulate:
  medium: {phantom: breast, radius: 72 mm}
  array: {type: bowl, radius: 104.5 mm, emitters: 32, receivers: 1024}
  pulse: {type: ricker, frequency: 225 kHz}
  spacing: 0.8 mm
