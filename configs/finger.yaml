# A phantom of a finger's joint, lit along its back and seen by a camera from below. Two bones face
# each other across a gap of clear fluid. The reconstruction starts from uniform tissue.
output: ../runs/finger
optical:
  shape: {radius: 8 mm, height: 30 mm}
  start:
    absorption: 0.03 /mm
    scattering: 1 /mm
  cameras:
    - {position: [0, -150 mm, 0], focal_length: 25 mm, aperture: 6 mm, sensor: [3.2 mm, 5.6 mm], pixels: [14, 8]}
  parameters: [absorption, scattering]
  simulate:
    sources: [[0, 8 mm, -10 mm], [0, 8 mm, -7.5 mm], [0, 8 mm, -5 mm], [0, 8 mm, -2.5 mm], [0, 8 mm, 0],
              [0, 8 mm, 2.5 mm], [0, 8 mm, 5 mm], [0, 8 mm, 7.5 mm], [0, 8 mm, 10 mm]]
    frequencies: [600 MHz]
    noise: 0.3 %
    reference: true
    tissue:
      absorption: 0.03 /mm
      scattering: 1 /mm
      inclusions:
        - {radius: 4 mm, height: 30 mm, absorption: 0.04 /mm, scattering: 1.4 /mm} # the bones
        - {radius: 5 mm, height: 3 mm, absorption: 0.005 /mm, scattering: 0.2 /mm} # the fluid
