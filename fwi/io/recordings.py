"""Photoacoustic scans are read here from files of any format, and a config's keys are applied."""

from dataclasses import replace
from typing import Any

import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.field_of_view import normals_towards_box
from fwi.core.photoacoustic import Recording
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.io.files import reading
from fwi.io.formats.common.flashes import label_flashes, match_wavelengths
from fwi.io.formats.common.variables import Variables
from fwi.io.layouts.recording import recording_from_variables
from fwi.io.lists import read_signal
from fwi.io.registry import identify, read_variables
from fwi.io.sources import Sinogram

_LAYOUT_KEYS = ("variable", "axes", "radius", "receivers", "unit", "sampling_rate", "start")


def load_recording(hints: Sinogram) -> Recording:
    """Read the scan that `photoacoustic.scan` names. Its keys take precedence over the file."""
    with reading(hints.file) as path:
        # The arrays of an ultrasound scan's file will do too, with its shots as flashes.
        found = identify(path, Recording, Scan, Variables)
        if found.holds(Recording):
            found.refuse_layout_keys(hints, _LAYOUT_KEYS)
            recording = found.readers[Recording](path, hints)
        else:
            recording = recording_from_variables(read_variables(path), hints)
        if "wavelengths" not in found.applied_keys:
            recording = _select_flashes(recording, hints)
        if face := hints.element:
            normals = normals_towards_box(recording.receivers, recording.box)
            aperture = Aperture(face.shape, face.size, normals, face.focus)
            recording = replace(recording, aperture=aperture)
        if hints.impulse_response:
            taps = np.atleast_1d(read_signal(hints.impulse_response, count=1))
            recording = replace(recording, impulse_response=taps, response_lead=0)
        return replace(
            recording,
            water_speed=hints.water_speed or recording.water_speed,
            spreading=int(hints.spreading[0]) if hints.spreading else recording.spreading,
        )


def _select_flashes(recording: Recording, hints: Sinogram) -> Recording:
    """Keep the wavelengths and frames that the keys name, or label the flashes with them."""
    count = len(recording.traces)
    frames: Any
    if recording.wavelengths is None and hints.wavelengths:
        frames = np.arange(count) // len(hints.wavelengths)
        frames = frames if frames.any() and recording.frames is None else recording.frames
        recording = replace(recording, wavelengths=label_flashes(count, hints), frames=frames)
    elif recording.wavelengths is not None and hints.wavelengths:
        recording = recording.part(
            np.array(match_wavelengths(recording.wavelengths, hints.wavelengths))
        )
    if not hints.frames:
        return recording
    frames = np.zeros(len(recording.traces)) if recording.frames is None else recording.frames
    if not np.isin(hints.frames, frames).all():
        raise InputError(
            f"scan.frames: it has the frame(s) {np.unique(frames).astype(int).tolist()}"
        )
    return recording.part(np.flatnonzero(np.isin(frames, hints.frames)))
