# Averaging one shot per worker (the paper's figure 8). A batch gives the same numbers on any
# number of workers.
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
  1 worker: {}
  2 workers: {batch: 2, levels: [{spacing: 2 mm, evaluations: 24}]}
  4 workers: {batch: 4, levels: [{spacing: 2 mm, evaluations: 16}]}
x: evaluations
