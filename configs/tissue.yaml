# A breast with density and absorption, seen by elements of finite size. All three are inverted.
output: ../runs/tissue
simulate:
  medium: {phantom: breast, radius: 40 mm, lossy: true}
  array: {type: ring, radius: 52 mm, emitters: 32, receivers: 160}
  element: {shape: line, size: 1.5 mm}
  pulse: {frequency: 350 kHz}
  spacing: 0.5 mm
  noise: 45 dB
invert:
  parameters: [sound_speed, absorption, density]
