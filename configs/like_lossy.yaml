# A 2D breast with density and absorption, like the manual's reference scan ring_lossy.
output: ../runs/like_lossy
simulate:
  medium: {phantom: breast, radius: 48 mm, lossy: true}
  array: {type: ring, radius: 63 mm, emitters: 32, receivers: 180}
  pulse: {frequency: 400 kHz}
  spacing: 0.4 mm # not the spacing of any level of the inversion
  noise: 50 dB
invert:
  parameters: [sound_speed, absorption, density]
