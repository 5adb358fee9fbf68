# A simulated ring scan of a procedural breast, and its reconstruction. `make demo` runs it.
output: ../runs/demo
simulate:
  medium: {phantom: breast, radius: 50 mm}
  array: {type: ring, radius: 65 mm, emitters: 48, receivers: 192}
  pulse: {frequency: 350 kHz}
  spacing: 0.45 mm # finer than any level of the inversion
  noise: 40 dB
invert: {}
