"""The exchange format of the International Photoacoustic Standardisation Consortium."""

import logging
import uuid
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from scipy.ndimage import shift

from fwi.core.aperture import Aperture
from fwi.core.field_of_view import default_box, normals_towards_box
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.file_format import Format
from fwi.io.files import PathLike, replacing
from fwi.io.formats.common import seals
from fwi.io.formats.common.axes import time_axis
from fwi.io.formats.common.flashes import (
    SCANNER_KEYS,
    choose_flashes,
    divide_by_energy,
    imaging_axes,
)
from fwi.io.sources import Sinogram

log = logging.getLogger(__name__)
_TRACES = "binary_time_series_data"
_DETECTORS = "meta_data_device/detectors"
_TAPS = 257
_MISFIT = "The file's {} does not fit its traces, and was {}. The amplitudes may be wrong."


def read(file: h5py.File, hints: Sinogram) -> Recording:
    """Read the flashes that the keys choose, without their time gain and the laser's energy."""
    data = hdf5.find(file, _TRACES)
    names = sorted(hdf5.node_at(file, _DETECTORS) or (), key=lambda name: (len(name), name))
    if (kind := hdf5.text(file, "meta_data/dimensionality")) not in ("", "time"):
        raise InputError(f"its dimensionality is {kind}, and only time series can be imaged")
    if data is None or not 2 <= data.ndim <= 4 or len(data) != len(names):
        raise InputError(
            f"it has {len(names)} detectors, so {_TRACES} must have the shape ({len(names)}, "
            "samples, "
            f"wavelengths, frames), not {getattr(data, 'shape', None)}"
        )
    hdf5.explain_missing_data(data)
    colours, frames = (*data.shape, 1, 1)[2:4]
    stated = next(
        (
            values.ravel()
            for name in ("acquisition_wavelengths", "acquisition_optical_wavelengths")
            if (values := hdf5.optional_numbers(file, f"meta_data/{name}")) is not None
        ),
        None,
    )
    if data.ndim == 3 and stated is not None and len(stated) == 1:
        colours, frames = 1, colours
    pick = choose_flashes(stated, colours, frames, data.shape[0] * data.shape[1], hints)
    places = pick.places if data.ndim == 4 else [(max(place),) for place in pick.places]
    traces = np.array([data[(..., *place)[: data.ndim - 1]] for place in places], np.float32)
    gain = hdf5.optional_numbers(file, "meta_data/time_gain_compensation")
    doubts = []
    if gain is not None and gain.size > 1:
        along = np.linspace(0, gain.size - 1, traces.shape[2])
        stretched = np.interp(along, np.arange(gain.size), gain.ravel())
        traces /= np.where(stretched > 0, stretched, np.inf) if gain.any() else 1
        if gain.size != traces.shape[2] and np.ptp(gain):
            doubts.append(_MISFIT.format("time_gain_compensation", "stretched over the record"))
    energy = hdf5.optional_numbers(file, "meta_data/pulse_energy")
    if energy is not None and energy.any() and energy.size in (colours, colours * frames):
        table = energy.T if energy.shape == (frames, colours) != (colours, frames) else energy
        table = np.broadcast_to(table.reshape(colours, -1), (colours, frames))
        traces = divide_by_energy(traces, np.array([table[place] for place in pick.places]))
    elif energy is not None and np.ptp(energy):
        doubts.append(_MISFIT.format("pulse_energy", "left out"))

    def each(name: str) -> np.ndarray | None:
        values: list[Any] = [
            hdf5.optional_numbers(file, f"{_DETECTORS}/{key}/{name}") for key in names
        ]
        return (
            np.array(values)
            if len({np.shape(v) for v in values}) == 1 and values[0] is not None
            else None
        )

    positions, normals = each("detector_position"), each("detector_orientation")
    if positions is None or positions.size != 3 * len(names):
        raise InputError("each detector needs a detector_position, of three coordinates")
    positions = positions.reshape(-1, 3) * (hints.unit or 1)
    view = hdf5.optional_numbers(file, "meta_data_device/general/field_of_view")
    if view is not None:
        view = np.sort(view.reshape(3, 2)).T * (hints.unit or 1) if view.size == 6 else None
    if view is not None and np.ptp(view, axis=0).max() > max(
        50 * np.ptp(positions, axis=0).max(), 1
    ):
        doubts.append("The file's field of view is far larger than its array, and is taken as mm.")
        view = 1e-3 * view
    normals = normals if getattr(normals, "shape", None) == positions.shape else None
    axes = imaging_axes(positions, normals, view)
    rate = hdf5.optional_numbers(file, "meta_data/ad_sampling_rate")
    rate_hints = replace(
        hints, sampling_rate=hints.sampling_rate or (rate is not None and rate.item()) or None
    )
    time, receivers = time_axis(None, traces.shape[2], rate_hints), positions[:, axes]
    if view is not None and np.ptp(view[:, axes], axis=0).all():
        box = view[0, axes], view[1, axes]
    else:
        box = default_box(receivers, time, None if normals is None else normals[:, axes])
    speed = hdf5.optional_numbers(file, "meta_data/speed_of_sound")
    shape = hdf5.text(file, f"{_DETECTORS}/{names[0]}/detector_geometry_type")
    taps = _taps(each("frequency_response"), time.step)
    return Recording(
        receivers,
        time,
        traces,
        box,
        water_speed=float(np.median(speed)) if speed is not None and speed.min() > 100 else None,
        wavelengths=pick.wavelengths,
        frames=pick.frames,
        aperture=_element_face(
            shape, each("detector_geometry"), normals_towards_box(receivers, box), receivers
        ),
        impulse_response=taps,
        response_lead=0 if taps is None else _TAPS // 2,
        doubts=tuple(doubts),
    )


def _element_face(
    shape: str, sizes: np.ndarray | None, normals: np.ndarray, receivers: np.ndarray
) -> Aperture | None:
    """Return the detectors' face, from their median size, if its shape is a known one."""
    if sizes is None or not (sizes := np.median(sizes, axis=0).ravel()).any():
        return None
    if shape.upper() == "CIRCULAR":
        return Aperture("disc", (2 * float(sizes.max()),), normals)
    if shape.upper() != "CUBOID" or len(sizes) != 3:
        return None
    # The thinnest side is its depth. In a row of elements, the next is its width.
    _, width, height = np.sort(sizes).tolist()
    if not width:
        return None
    is_flat = receivers.shape[1] == 2
    return (
        Aperture("line", (width,), normals)
        if is_flat
        else Aperture("rectangle", (width, height), normals)
    )


def _taps(responses: np.ndarray | None, step: float) -> np.ndarray | None:
    """Return the taps of a filter with no delay, since the file has only its spectrum's size."""
    if responses is None or responses.ndim != 3 or responses.shape[1] != 2:
        return None
    lines, sizes = responses[0, 0], responses[:, 1].mean(axis=0)
    if len(lines) < 3 or lines.max() < 1e4 or (np.diff(lines) <= 0).any():
        return None
    spectrum = np.interp(np.fft.rfftfreq(_TAPS, step), lines, sizes)
    return np.fft.fftshift(np.fft.irfft(spectrum, _TAPS))


def write(path: PathLike, recording: Recording) -> None:
    """Write a scan. A 2D scan's x and y become x1 and x3, the last of which is IPASC's depth."""
    groups, time, face = recording.groups, recording.time, recording.aperture
    colours = recording.wavelengths
    if colours is None:
        raise InputError("an IPASC file needs each flash's wavelength: give scan.wavelengths")
    if any(not np.array_equal(colours[group], colours[groups[0]]) for group in groups):
        raise InputError("an IPASC file needs the same wavelengths in every frame")
    traces, late = np.nan_to_num(recording.traces).astype(np.float32), time.start / time.step
    if late:  # the format's records begin with the flash
        traces = np.pad(traces, [(0, 0), (0, 0), (0, max(int(np.ceil(late)), 0))])
        traces = np.array(
            [[shift(row, late, mode="grid-constant") for row in rows] for rows in traces]
        )
    data = np.array([traces[group] for group in groups]).transpose(2, 3, 1, 0)

    def spatial(vectors: np.ndarray) -> np.ndarray:
        return np.insert(vectors, 1, 0, axis=-1) if vectors.shape[-1] == 2 else vectors

    device = str(uuid.uuid5(uuid.NAMESPACE_OID, recording.receivers.tobytes().hex()))
    acquisition: dict[str, Any] = {
        "uuid": str(uuid.uuid4()),
        "encoding": "raw",
        "compression": "none",
        "data_type": "float32",
        "dimensionality": "time",
        "sizes": np.array(data.shape),
        "ad_sampling_rate": 1 / time.step,
        "acquisition_wavelengths": colours[groups[0]],
        "photoacoustic_imaging_device_reference": device,
    } | ({"speed_of_sound": recording.water_speed} if recording.water_speed else {})
    general = {"unique_identifier": device, "num_detectors": len(data), "num_illuminators": 0}
    shared: dict[str, Any] = {}
    if face and face.shape == "disc":
        shared = {"detector_geometry_type": "CIRCULAR", "detector_geometry": face.size[0] / 2}
    elif face:
        sides = np.array([face.size[0], face.size[-1], 0])
        shared = {"detector_geometry_type": "CUBOID", "detector_geometry": sides}
    if (taps := recording.impulse_response) is not None:
        log.warning("IPASC keeps the size of the impulse response's spectrum, and not its phase.")
        count = max(len(taps), _TAPS)
        sizes = np.abs(np.fft.rfft(taps, count))
        shared["frequency_response"] = np.array([np.fft.rfftfreq(count, time.step), sizes])
    normals = face.normals if face else normals_towards_box(recording.receivers, recording.box)
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file[_TRACES] = data
        file.create_group("meta_data").update(acquisition)
        view = {"field_of_view": spatial(np.array(recording.box)).T.ravel()}
        file.create_group("meta_data_device/general").update(general | view)
        file.create_group("meta_data_device/illuminators")
        for index, (place, normal) in enumerate(
            zip(spatial(recording.receivers), spatial(normals))
        ):
            own = {"detector_position": place, "detector_orientation": normal}
            file.create_group(f"{_DETECTORS}/{index:010}").update(own | shared)


FORMAT = Format(
    "IPASC",
    readers={Recording: hdf5.reader(read)},
    writers={Recording: write},
    suffixes=hdf5.SUFFIXES,
    recognises=hdf5.recogniser(lambda file: _TRACES in file),
    applied_keys=SCANNER_KEYS,
    is_replaceable=seals.is_replaceable_hdf5,
    mark_converted=seals.mark_hdf5,
)
