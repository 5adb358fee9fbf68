# Optimisers, with and without averaging (the paper's figure 5).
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
  SGD: {optimiser: {method: sgd, momentum: 0}}
  SGD, not averaged: {optimiser: {method: sgd, momentum: 0, averaging: false}}
  momentum: {optimiser: sgd}
  momentum, not averaged: {optimiser: {method: sgd, averaging: false}}
  L-BFGS: {}
  L-BFGS, not averaged: {optimiser: {averaging: false}}
