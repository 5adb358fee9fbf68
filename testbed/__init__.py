"""Made-up scanners, scans, files and GPUs, which the tests, benchmarks and tools share."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
