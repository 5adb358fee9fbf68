# The 3D study of Javaherian and Holman. Each flash lights two opposite faces.
output: ../runs/qpat_3d
photoacoustic:
  box: [10 mm, 10 mm, 10 mm]
  illuminations: [[x-, x+], [y-, y+], [z-, z+]]
  inclusions: true
  simulate:
    spacing: 0.27 mm # 37 x 37 x 37
    receivers: {faces: [x-, y+], count: 2145} # rounded to 33 x 33 a face
    samples: 292
    noise: 30 dB
    medium_noise: 30 dB
  reconstruct:
    method: interior_point
    spacing: 0.303 mm # 33 x 33 x 33
    refinement: 1.5 # the coefficients have 50 cells a side
    weight: 1.11
    start: {absorption: 0.1006 /mm, diffusion: 0.366 mm} # about 1.2 times the means
