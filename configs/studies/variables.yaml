# The form in which sound speed is optimised (the paper's figure 9b).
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
  sound speed: {}
  slowness: {variable: slowness}
  squared slowness: {variable: squared_slowness}
