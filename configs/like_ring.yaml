# A 2D breast in a ring, like the reference scan ring_breast of the manual's results.
output: ../runs/like_ring
simulate:
  medium: {phantom: breast, radius: 68 mm}
  array: {type: ring, radius: 84 mm, emitters: 64, receivers: 256}
  pulse: {frequency: 400 kHz}
  spacing: 0.4 mm # not the spacing of any level of the inversion
  noise: 40 dB
invert: {}
