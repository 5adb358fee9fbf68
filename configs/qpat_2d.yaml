# The 2D study of Javaherian and Holman: optical absorption and diffusion, straight from the traces.
output: ../runs/qpat_2d
photoacoustic:
  box: [10 mm, 10 mm]
  illuminations: [x-, x+, y-, y+]
  inclusions: true # in sound speed and density, in tissue that absorbs
  simulate:
    spacing: 0.078125 mm # 128 x 128
    receivers: {faces: [x-, y+], count: 158}
    samples: 1017
    noise: 30 dB
    medium_noise: 30 dB
  reconstruct:
    method: interior_point # or lagged_diffusivity, admm, two_stage
    spacing: 0.125 mm # 80 x 80
    refinement: 1.5 # the coefficients have 120 x 120 cells
    start: {absorption: 0.152 /mm, diffusion: 0.358 mm} # about 1.2 times the means
