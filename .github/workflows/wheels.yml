# Builds every wheel on Linux, and then installs and runs each on its own system.
name: wheels
on:
  workflow_dispatch:
  push:
    tags: ["v*"]

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install wheel && python -m tools.wheels
      - uses: actions/upload-artifact@v4
        with: {name: wheels, path: dist/*.whl}

  run:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest, macos-15-intel]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/setup-python@v5
        with: {python-version: "${{ matrix.python }}"}
      - uses: actions/download-artifact@v4
        with: {name: wheels, path: dist}
      - run: pip download --no-index --no-deps --find-links dist --dest mine kspace-fwi
      - run: pip install mine/*.whl
        shell: bash
      - run: fwi doctor
      - run: fwi demo
