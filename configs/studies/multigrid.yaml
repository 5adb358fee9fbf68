# One level against several, from water (the paper's figure 9a).
scan: ring_scan.yaml
judged: true
invert: # the paper's method, without what we add to it
  region: {radius: 60 mm}
  start: water
  variable: sound_speed
  batch: 1
  whitening: 0
  sharpening: 0
  regulariser: none
variants:
  0.5 mm: {levels: [{spacing: 0.5 mm, evaluations: 24}]}
  3 and 0.5 mm: {levels: [{spacing: 3 mm, evaluations: 64}, {spacing: 0.5 mm, evaluations: 23}]}
  3, 2, 1 and 0.5 mm:
    levels:
      - {spacing: 3 mm, evaluations: 32}
      - {spacing: 2 mm, evaluations: 48}
      - {spacing: 1 mm, evaluations: 40}
      - {spacing: 0.5 mm, evaluations: 16}
