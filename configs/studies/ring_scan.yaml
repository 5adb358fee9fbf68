# A breast that is about as many wavelengths across as the paper's. It is 2D to be cheap, and no
# study inverts it on a grid finer than 0.5 mm. In water this fast, the waves that cross it are about
# a period late.
output: ../../runs/studies/ring_scan
simulate:
  medium: {phantom: breast, radius: 60 mm, seed: 1}
  array: {type: ring, radius: 68 mm, emitters: 24, receivers: 128}
  pulse: {type: ricker, frequency: 550 kHz}
  spacing: 0.4 mm
  water_speed: 1540 m/s
