# Noise, with and without total variation (the paper's appendix F).
scan: scan.yaml
invert: # the paper's method, without what we add to it
  region: {radius: 35 mm}
  start: water
  variable: sound_speed
  batch: 1
  whitening: 0
  sharpening: 0
  regulariser: none
  levels: [{spacing: 2 mm, evaluations: 32}]
start: {levels: [{spacing: 4 mm, evaluations: 64}]}
variants:
  no noise: {}
  10 dB: {noise: 10}
  10 dB, TV: {noise: 10, regulariser: smoothed_tv}
  no noise, TV: {regulariser: smoothed_tv}
