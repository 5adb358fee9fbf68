# Time reversal with layers of 1, 2, 4 and 8 cells (the paper's table 2).
scan: scan.yaml
invert: # the paper's method, without what we add to it
  region: {radius: 35 mm}
  start: water
  variable: sound_speed
  batch: 1
  whitening: 0
  sharpening: 0
  regulariser: none
  levels: [{spacing: 2 mm, evaluations: 0}]
start: {levels: [{spacing: 4 mm, evaluations: 64}]}
kind: layers
variants:
  time reversal: {}
