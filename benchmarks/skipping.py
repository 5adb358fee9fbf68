"""Remedies for skipped cycles, each on the first level of the case `thick_skin`.

python -m benchmarks.skipping [REMEDY...]
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.fft import irfft, rfft
from scipy.signal import hilbert

import fwi
from benchmarks.hard_cases import files_of
from fwi.acoustics.wave.water import scan_of_water

SPACING, EVALUATIONS = 0.8e-3, 20
SPEED = {"parameters": ["sound_speed"]}


def by_misfit(misfit: str, scan: fwi.Scan) -> fwi.Medium:
    levels = [fwi.Level(SPACING, EVALUATIONS, misfit=misfit)]
    return fwi.invert(scan, start="rays", levels=levels, **SPEED)


def opening_window(scan: fwi.Scan) -> fwi.Medium:
    image, levels = "rays", [fwi.Level(SPACING, EVALUATIONS // 2)]
    for gate in (3e-6, 6e-6, 12e-6):
        image = fwi.invert(scan, start=image, levels=levels, processing={"gate": gate}, **SPEED)
    return image


def differences(scan: fwi.Scan) -> fwi.Medium:
    """After Ali et al. (2025). A squared envelope holds the products of all pairs of frequencies.

    Its phase against water's is given to a low pulse's wave in water, which is then inverted.
    """
    low = replace(scan, pulse=fwi.tone_burst(scan.time.times, 120e3, 2), water_speed=1500.0)
    measured, water, made = (
        np.nan_to_num([s.traces[shot] for shot in range(scan.shots)])
        for s in (scan, scan_of_water(scan), scan_of_water(low))
    )
    size = 2 * scan.time.count
    ours, its = (rfft(np.abs(hilbert(traces)) ** 2, size) for traces in (measured, water))
    turn = np.exp(1j * np.angle(ours * its.conj()))
    traces = irfft(rfft(made, size) * turn)[..., : scan.time.count].astype(np.float32)
    return fwi.invert(replace(low, traces=traces), quality="draft", misfit="normalised", **SPEED)


def guarded(count: int, scan: fwi.Scan) -> fwi.Medium:
    return fwi.invert(scan, levels=[fwi.Level(SPACING, EVALUATIONS, guarded=True)] * count)


MISFITS = "least_squares", "travel_time", "envelope", "adaptive"
REMEDIES = {
    "rays": lambda scan: fwi.invert(scan, start="rays", levels=[]),
    **{name: partial(by_misfit, name) for name in MISFITS},
    "opening_window": opening_window,
    "differences": differences,
    "guarded": partial(guarded, 1),
    "guarded_twice": partial(guarded, 2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("remedies", nargs="*", help=", ".join(REMEDIES))
    names, (scan, truth) = parser.parse_args().remedies, files_of("thick_skin")
    for name in names or REMEDIES:
        began, image = time.perf_counter(), REMEDIES[name](fwi.read_scan(scan))
        error = fwi.compare(image, fwi.read_image(truth))["sound_speed"]
        print(f"{name}: {error:.1f} m/s, {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
