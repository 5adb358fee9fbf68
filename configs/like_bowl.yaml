# A 3D breast in a bowl, like the reference scan bowl_breast of the manual's results.
output: ../runs/like_bowl
simulate:
  medium: {phantom: breast, radius: 55 mm}
  array: {type: bowl, radius: 68 mm, emitters: 64, receivers: 384}
  pulse: {frequency: 130 kHz}
  spacing: 1.7 mm # not the spacing of any level of the inversion
  noise: 40 dB
invert: {}
