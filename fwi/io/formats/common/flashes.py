"""The readers of photoacoustic scanners' files share these steps."""

import logging
from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.io.files import LARGEST_ARRAY
from fwi.io.sources import Sinogram

log = logging.getLogger(__name__)
# Elements within these shares of the array's size from a plane, or a circle, lie on it.
_FLAT, _ROUND = 0.01, 0.03
_SAME_COLOUR = 1e-9
SCANNER_KEYS = ("unit", "sampling_rate", "start", "wavelengths", "frames")
"""The readers of scanners' files apply these keys of `photoacoustic.scan` themselves."""


@dataclass(frozen=True, eq=False)
class FlashChoice:
    """The flashes to read from a file.

    Attributes:
        places: The indices of each flash's wavelength and frame in the file.
        wavelengths: Each flash's wavelength in m, if that is known.
        frames: Each flash's frame, if the file has several.
    """

    places: list[tuple[int, int]]
    wavelengths: np.ndarray | None
    frames: np.ndarray | None


def choose_flashes(
    stated: np.ndarray | None, colours: int, frames: int, values: int, hints: Sinogram
) -> FlashChoice:
    """Choose the flashes that the keys ask for.

    Args:
        stated: The file's wavelengths in m, um or nm, if it has any.
        colours: The number of wavelengths in its traces.
        frames: The number of frames in its traces.
        values: The number of values in one flash.
        hints: The config's keys.
    """
    used = list(range(colours))
    if stated is not None and stated.min() > 0:
        stated = stated * (1e-9 if stated.max() > 100 else 1e-6 if stated.max() > 0.1 else 1)
        if len(stated) != colours:
            raise InputError(f"it names {len(stated)} wavelength(s), but its traces have {colours}")
        used = match_wavelengths(stated, hints.wavelengths) if hints.wavelengths else used
    else:
        stated = label_flashes(colours, hints)
    numbers = hints.frames or range(frames)
    if max(numbers, default=frames) >= frames:
        raise InputError(f"scan.frames: it has {frames} frame(s), counted from 0")
    places = [(colour, frame) for frame in dict.fromkeys(numbers) for colour in used]
    if 4 * values * len(places) > LARGEST_ARRAY:
        raise InputError(
            f"its {len(places)} flashes are over 2 GB: choose some with scan.frames or "
            "scan.wavelengths"
        )
    which, when = np.transpose(places)
    return FlashChoice(
        places, None if stated is None else stated[which], when if frames > 1 else None
    )


def label_flashes(flashes: int, hints: Sinogram) -> np.ndarray | None:
    """Return each flash's wavelength as a config gives it, for a file without any."""
    if hints.wavelengths and flashes % len(hints.wavelengths):
        raise InputError(
            f"scan.wavelengths has {len(hints.wavelengths)} values, which do not fit {flashes} "
            "flashes"
        )
    return np.resize(hints.wavelengths, flashes) if hints.wavelengths else None


def match_wavelengths(stated: np.ndarray, asked: tuple[float, ...]) -> list[int]:
    """Return the indices of the stated wavelengths that are asked for, in that order."""
    is_near = np.abs(stated[:, None] - asked) < _SAME_COLOUR
    if not is_near.any(axis=0).all():
        there = ", ".join(dict.fromkeys(f"{1e9 * colour:g}" for colour in stated))
        raise InputError(f"scan.wavelengths: the file has only {there} nm")
    return list(dict.fromkeys(np.nonzero(is_near.T)[1].tolist()))


def divide_by_energy(traces: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Divide each flash by the laser's energy, which would pass for the tissue's colour."""
    if not (np.isfinite(energies).all() and energies.min() > 0):
        raise InputError("a flash has no positive laser energy: leave it out with scan.frames")
    log.info("Dividing each flash by the laser's energy, as the file gives it.")
    return traces / energies[:, None, None].astype(np.float32)


def imaging_axes(
    positions: np.ndarray, normals: np.ndarray | None = None, view: np.ndarray | None = None
) -> list[int]:
    """Return two axes for a line, an arc or a ring of elements, and else all three."""
    extents = np.ptp(positions, axis=0)
    if extents.max() > 2:
        raise InputError(f"the array is {extents.max():g} wide, which is not in m: give scan.unit")
    flat = np.flatnonzero(extents <= _FLAT * extents.max()).tolist()
    depths = np.zeros(3) if view is None else np.ptp(view, axis=0)
    looks = np.zeros(3) if normals is None else np.abs(normals).mean(axis=0)
    if len(flat) == 2:
        unused = min(flat, key=lambda axis: (depths[axis] > 0, looks[axis], depths[axis], axis))
        return [axis for axis in range(3) if axis != unused]
    if len(flat) == 1:
        others = [axis for axis in range(3) if axis != flat[0]]
        plane = positions[:, others] - positions[:, others].mean(axis=0)
        design = np.column_stack([2 * plane, np.ones(len(plane))])
        centre = np.linalg.lstsq(design, (plane**2).sum(axis=1))[0][:2]
        is_curve = np.ptp(np.linalg.norm(plane - centre, axis=1)) < _ROUND * extents.max()
        is_line = np.linalg.svd(plane, compute_uv=False)[1] < _FLAT * np.linalg.norm(plane)
        if is_curve or is_line or (depths.any() and not depths[flat[0]]):
            return others
    return [0, 1, 2]
