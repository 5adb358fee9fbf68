"""SNIRF, the format of the Society for functional Near-Infrared Spectroscopy."""

import re

import h5py
import numpy as np

from fwi.core.optical import OpticalScan, delay_trend
from fwi.errors import InputError
from fwi.io import hdf5
from fwi.io.file_format import Format
from fwi.io.formats.common.flashes import imaging_axes
from fwi.io.sources import OpticalSource

STEADY, AMPLITUDE, PHASE = 1, 101, 102
_FIELDS = ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType", "dataTypeIndex")
_UNITS = {
    "LengthUnit": {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6},
    "FrequencyUnit": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "TimeUnit": {"s": 1, "ms": 1e-3, "us": 1e-6},
}


def is_snirf(file: h5py.File) -> bool:
    return "formatVersion" in file and bool(_numbered_groups(file, "nirs"))


def _numbered_groups(group: h5py.Group, stem: str) -> list[h5py.Group]:
    names = sorted((n for n in group if re.fullmatch(rf"{stem}\d*", n)), key=lambda n: (len(n), n))
    return [node for name in names if isinstance(node := hdf5.node_at(group, name), h5py.Group)]


def _factor(nirs: h5py.Group, tag: str) -> float:
    """Return the factor from the unit that a tag names to SI."""
    if (unit := hdf5.text(nirs, f"metaDataTags/{tag}")) not in _UNITS[tag]:
        raise InputError(f"its {tag} is {unit!r}, and must be one of {', '.join(_UNITS[tag])}")
    return _UNITS[tag][unit]


def read(file: h5py.File, keys: OpticalSource) -> OpticalScan:
    """Read the first run's channels of one wavelength, averaged over the keys' times."""
    nirs = _numbered_groups(file, "nirs")[0]
    lines = 1e-9 * hdf5.required(nirs, "probe/wavelengths").ravel()
    chosen = np.flatnonzero(np.abs(lines - (keys.wavelength or lines)) < 1e-9)
    if len(chosen) != 1:
        there = ", ".join(f"{1e9 * line:g}" for line in lines)
        raise InputError(f"give scan.wavelength, one of {there} nm")
    sources, detectors = _places(nirs)
    blocks = [_channels(nirs, block, keys.times) for block in _numbered_groups(nirs, "data")]
    if not blocks:
        raise InputError("it has no data")
    (source, detector, colour, kind, index), values = (np.concatenate(x, -1) for x in zip(*blocks))
    used = (colour == chosen[0] + 1) & np.isin(kind, (STEADY, AMPLITUDE, PHASE))
    if not used.any():
        raise InputError(
            f"it has the data types {np.unique(kind).tolist()}, but only steady amplitudes (1), "
            "and "
            "modulated amplitudes and phases (101, 102), can be imaged"
        )
    frequency, is_modulated = np.zeros(len(kind)), used & (kind != STEADY)
    if is_modulated.any():
        stated = _factor(nirs, "FrequencyUnit") * hdf5.required(nirs, "probe/frequencies").ravel()
        frequency[is_modulated] = stated[np.maximum(index[is_modulated], 1) - 1]
    frequencies, line = np.unique(frequency[used], return_inverse=True)
    if min(source[used].min(), detector[used].min()) < 1:
        raise InputError("its sources and detectors must be counted from 1")
    sizes, turns = np.full((2, len(sources), len(detectors), len(frequencies)), np.nan, complex)
    turns[..., frequencies == 0] = 1
    for table, is_own in ((sizes, kind[used] != PHASE), (turns, kind[used] == PHASE)):
        table[source[used][is_own] - 1, detector[used][is_own] - 1, line[is_own]] = values[used][
            is_own
        ]
    if is_modulated.any() and not np.isfinite(sizes * turns)[..., frequencies > 0].any():
        raise InputError("its modulated channels need both an amplitude and a phase")
    # SNIRF does not say whether a delay is a positive phase or a negative one.
    is_lag = delay_trend(turns[..., -1], np.linalg.norm(sources[:, None] - detectors, axis=-1)) > 0
    return OpticalScan(
        sources,
        detectors,
        frequencies,
        sizes * (turns.conj() if is_lag else turns),
        is_calibrated=False,
    )


def _places(nirs: h5py.Group) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the sources and of the detectors, in m."""
    for ndim in (3, 2):
        sources, detectors = (
            hdf5.optional_numbers(nirs, f"probe/{n}Pos{ndim}D") for n in ("source", "detector")
        )
        if sources is not None and detectors is not None:
            factor = _factor(nirs, "LengthUnit")
            both = factor * sources.reshape(-1, ndim), factor * detectors.reshape(-1, ndim)
            # A ring in the plane z = 0 is a 2D scan. A flat patch on a surface is not.
            is_ring = (
                ndim == 3
                and not np.vstack(both)[:, 2].any()
                and imaging_axes(np.vstack(both)) == [0, 1]
            )
            return (both[0][:, :2], both[1][:, :2]) if is_ring else both
    raise InputError("its probe has no positions of sources and detectors")


def _channels(
    nirs: h5py.Group, block: h5py.Group, times: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's fields and mean values by channel. A phase's mean has the size one."""
    series, lists = (
        np.atleast_2d(hdf5.required(block, "dataTimeSeries")),
        _numbered_groups(block, "measurementList"),
    )
    if lists:
        fields = np.array([[hdf5.required(one, name).flat[0] for one in lists] for name in _FIELDS])
        units = [hdf5.text(one, "dataUnit") for one in lists]
    else:
        fields = np.array([hdf5.required(block, f"measurementLists/{n}").ravel() for n in _FIELDS])
        named = hdf5.node_at(block, "measurementLists/dataUnit")
        units = [""] * fields.shape[1] if named is None else list(named.asstr()[...].ravel())
    if series.shape[1] != fields.shape[1]:
        raise InputError(
            f"it lists {fields.shape[1]} channels, but its data have {series.shape[1]}"
        )
    if (offsets := hdf5.optional_numbers(block, "dataOffset")) is not None:
        series = series + offsets.ravel()
    if times:
        clock = _factor(nirs, "TimeUnit") * hdf5.required(block, "time").ravel()
        clock = clock if len(clock) == len(series) else clock[0] + clock[1] * np.arange(len(series))
        if not len(series := series[(clock >= times[0]) & (clock <= times[1])]):
            raise InputError(
                f"it has no sample in those times: it runs from {clock[0]:g} to {clock[-1]:g} s"
            )
    is_phase = fields[3] == PHASE
    is_wide = np.nanmax(np.abs(series[:, is_phase]), initial=0) > 2 * np.pi
    in_degrees = np.array(
        [unit.lower().startswith(("deg", "°")) if unit else is_wide for unit in units]
    )
    values = np.where(is_phase, np.exp(1j * series * np.where(in_degrees, np.pi / 180, 1)), series)
    means = np.nansum(values, axis=0) / np.where(
        is_there := np.isfinite(values).sum(axis=0), is_there, np.nan
    )
    return fields.astype(int), np.where(is_phase, np.exp(1j * np.angle(means)), means)


FORMAT = Format(
    "SNIRF",
    readers={OpticalScan: hdf5.reader(read)},
    suffixes=(".snirf",),
    recognises=hdf5.recogniser(is_snirf),
    applied_keys=("wavelength", "times"),
)
