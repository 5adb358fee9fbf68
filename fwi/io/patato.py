"""The files of PATATO, into which iThera's MSOT scans are converted."""

from dataclasses import replace

import h5py
import numpy as np

from fwi.core.field_of_view import default_box
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.flashes import chosen, imaging_axes, per_energy
from fwi.io.foreign_scans import time_axis
from fwi.io.sources import Sinogram

MARKS = ("raw_data", "GEOMETRY")


def read(file: h5py.File, hints: Sinogram) -> Recording:
    data, positions = hdf5.find(file, "raw_data"), hdf5.required(file, "GEOMETRY")
    if data is None or data.ndim != 4 or positions.shape != (data.shape[2], 3):
        raise InputError(
            "raw_data must be (frames, wavelengths, detectors, samples), and GEOMETRY "
            "(detectors, 3)"
        )
    hdf5.hollowness(data)
    frames, colours, detectors, samples = data.shape
    pick = chosen(hdf5.optional(file, "wavelengths"), colours, frames, detectors * samples, hints)
    traces = np.array([data[frame, colour] for colour, frame in pick.places], np.float32)
    energy = hdf5.optional(file, "OverallCorrectionFactor")
    if energy is not None and energy.shape == (frames, colours):
        traces = per_energy(traces, np.array([energy.T[place] for place in pick.places]))

    def number(name: str) -> float | None:
        return hdf5.number(data, name) or hdf5.number(file, name)

    time = time_axis(
        None, samples, replace(hints, sampling_rate=hints.sampling_rate or number("fs"))
    )
    positions = positions * (hints.unit or 1)
    receivers, taps = positions[:, imaging_axes(positions)], hdf5.optional(file, "irf")
    taps = taps if taps is not None and taps.ndim == 1 and taps.any() else None
    return Recording(
        receivers,
        time,
        traces,
        default_box(receivers, time),
        water_speed=number("speedofsound"),
        wavelengths=pick.wavelengths,
        frames=pick.frames,
        impulse_response=taps,
        response_lead=0 if taps is None else len(taps) // 2,
        spreading=3,
    )
