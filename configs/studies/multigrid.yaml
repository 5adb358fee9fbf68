# One level against several, from water (the paper's figure 9a).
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
variants:
  2 mm: {}
  4 and 2 mm: {levels: [{spacing: 4 mm, evaluations: 32}, {spacing: 2 mm, evaluations: 24}]}
  4, 2.8 and 2 mm:
    levels:
      - {spacing: 4 mm, evaluations: 24}
      - {spacing: 2.8 mm, evaluations: 24}
      - {spacing: 2 mm, evaluations: 16}
