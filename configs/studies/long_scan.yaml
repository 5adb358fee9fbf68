# scan.yaml with records of 2.3 crossings, as the paper's are. Delays need those.
output: ../../runs/studies/long_scan
simulate:
  medium: {phantom: breast, radius: 35 mm, seed: 1}
  array: {type: bowl, radius: 42 mm, emitters: 64, receivers: 256}
  pulse: {type: ricker, frequency: 130 kHz}
  duration: 146 us
  spacing: 1.3 mm
