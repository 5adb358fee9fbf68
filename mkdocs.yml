site_name: fwi
site_description: Full-waveform inversion for ultrasound tomography
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
validation: {anchors: warn, omitted_files: warn}
nav:
  - Quick start: index.md
  - tutorial.md
  - running.md
  - stacks.md
  - reflection.md
  - report.md
  - config.md
  - formats.md
  - Python:
      - python.md
      - scans.md
      - result.md
      - operator.md
      - linearised.md
      - custom.md
      - networks.md
      - movie.md
      - calibration.md
  - scanner.md
  - hard.md
  - method.md
  - misfits.md
  - rays.md
  - photoacoustics.md
  - gpu.md
  - results.md
  - performance.md
  - studies.md
  - limits.md
  - code.md
