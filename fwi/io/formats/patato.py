"""The files of PATATO, into which iThera's MSOT scans are converted."""

from dataclasses import replace

import h5py
import numpy as np

from fwi.core.field_of_view import default_box
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.file_format import Format
from fwi.io.formats.common.axes import time_axis
from fwi.io.formats.common.flashes import (
    SCANNER_KEYS,
    choose_flashes,
    divide_by_energy,
    imaging_axes,
)
from fwi.io.sources import Sinogram


def read(file: h5py.File, hints: Sinogram) -> Recording:
    """Read the flashes that the keys choose, each divided by the laser's energy."""
    data, positions = hdf5.find(file, "raw_data"), hdf5.required(file, "GEOMETRY")
    if data is None or data.ndim != 4 or positions.shape != (data.shape[2], 3):
        raise InputError(
            "raw_data must be (frames, wavelengths, detectors, samples), and GEOMETRY "
            "(detectors, 3)"
        )
    hdf5.explain_missing_data(data)
    frames, colours, detectors, samples = data.shape
    pick = choose_flashes(
        hdf5.optional(file, "wavelengths"), colours, frames, detectors * samples, hints
    )
    traces = np.array([data[frame, colour] for colour, frame in pick.places], np.float32)
    energy = hdf5.optional(file, "OverallCorrectionFactor")
    if energy is not None and energy.shape == (frames, colours):
        traces = divide_by_energy(traces, np.array([energy.T[place] for place in pick.places]))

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


FORMAT = Format(
    "PATATO",
    readers={Recording: hdf5.reader(read)},
    suffixes=hdf5.SUFFIXES,
    recognises=hdf5.recogniser(lambda file: "raw_data" in file and "GEOMETRY" in file),
    applied_keys=SCANNER_KEYS,
)
