# The paper's whole recipe against our defaults, on the same solver and the same last grid.
scan: scan.yaml
invert: {region: {radius: 35 mm}, start: water}
variants:
  the paper's recipe:
    variable: squared_slowness
    batch: 1
    whitening: 0
    sharpening: 0
    regulariser: none
    gradient: time_reversal
    levels:
      - {spacing: 8 mm, evaluations: 128}
      - {spacing: 4 mm, evaluations: 128}
      - {spacing: 2 mm, evaluations: 32}
  its method on one level:
    variable: squared_slowness
    batch: 1
    whitening: 0
    sharpening: 0
    regulariser: none
    levels: [{spacing: 2 mm, evaluations: 56}]
  our defaults:
    levels: [{spacing: 4 mm}, {spacing: 2.8 mm}, {spacing: 2 mm}]
