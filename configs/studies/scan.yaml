# The scan of most studies: the paper's set-up at two fifths of its size, with a click for a pulse.
# No study inverts on a grid finer than 2 mm.
output: ../../runs/studies/scan
simulate:
  medium: {phantom: breast, radius: 35 mm, seed: 1}
  array: {type: bowl, radius: 42 mm, emitters: 64, receivers: 256}
  pulse: {type: ricker, frequency: 130 kHz}
  spacing: 1.3 mm
