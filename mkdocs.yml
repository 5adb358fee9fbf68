site_name: fwi
site_description: Full-waveform inversion for ultrasound tomography
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
validation: {anchors: warn, omitted_files: warn}
nav:
  - Quick start: index.md
  - Tasks:
      - install.md
      - tutorial.md
      - migrating.md
      - running.md
      - report.md
      - warnings.md
      - scanner.md
      - stacks.md
      - reflection.md
      - hard.md
      - rays.md
      - photoacoustics.md
      - qpat.md
      - optical.md
      - gpu.md
  - Tasks in Python:
      - python.md
      - scans.md
      - result.md
      - parts.md
      - operator.md
      - linearised.md
      - custom.md
      - networks.md
      - movie.md
      - calibration.md
  - Reference:
      - glossary.md
      - config.md
      - misfits.md
      - formats.md
      - limits.md
  - Method:
      - method.md
      - results.md
      - performance.md
      - studies.md
      - code.md
