"""Teach fwi a scanner's own file format, and invert a scan in it."""

from pathlib import Path

import numpy as np

import fwi.formats


def read(path):
    """A line of text is followed by the traces of a ring's elements, as 16-bit integers."""
    with path.open("rb") as file:
        _, elements, radius_mm, rate_mhz = file.readline().split()
        counts = np.fromfile(file, "<i2").reshape(int(elements), int(elements), -1)
    ring = fwi.ring(int(elements), 1e-3 * float(radius_mm))
    time = fwi.TimeAxis(0, 1e-6 / float(rate_mhz), counts.shape[2])
    return fwi.Scan(ring, ring, time, fwi.tone_burst(time.times, "250 kHz"), counts)


fwi.formats.register("acme", fwi.Scan, read=read, recognises=b"ACME ")

# A simulation stands in for the scanner. It has no faults, and so needs no calibration.
truth = fwi.breast(ndim=2, radius=0.016, spacing=0.8e-3)
ring, time = fwi.ring(32, 0.022), fwi.TimeAxis(0, 0.5e-6, 90)
scan = fwi.simulate(truth, like=fwi.Scan(ring, ring, time, fwi.tone_burst(time.times, 250e3)))
counts = np.round(30_000 * scan.traces / np.abs(scan.traces).max()).astype("<i2")
Path("exam.bin").write_bytes(b"ACME 32 22 2\n" + counts.tobytes())

print(fwi.read_scan("exam.bin"))
image = fwi.invert("exam.bin", quality="draft", processing={"calibrate": False})
for name, guess in {"water": fwi.Medium.water(truth.grid), "the image": image}.items():
    print(f"The error of {name} is {fwi.compare(guess, truth)['sound_speed']:.1f} m/s.")
image.plot(truth).savefig("file_format.png")
