# The error of a gradient estimate against its cost (the paper's figure 6).
scan: long_scan.yaml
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
kind: estimates
variants:
  subsets: {encoding: subsets}
  signs: {}
  signs, delays up to 90 us: {encoding: delayed, delay: 90 us}
  signs, delays up to 270 us: {encoding: delayed, delay: 270 us}
