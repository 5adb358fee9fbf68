# A small 3D scan of a procedural breast in a bowl, and its reconstruction.
output: ../runs/bowl
simulate:
  medium: {phantom: breast, radius: 36 mm}
  array: {type: bowl, radius: 45 mm, emitters: 32, receivers: 256}
  pulse: {frequency: 130 kHz}
  spacing: 1.4 mm
  noise: 40 dB
invert:
  quality: draft
