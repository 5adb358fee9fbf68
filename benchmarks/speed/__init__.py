"""The benchmarks of speed and memory, which `python -m benchmarks.speed NAME` runs."""
