"""A first guess at the inverse Hessian, as a filter on each property's image."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Term
from fwi.backend.threads import blockwise, thread_count
from fwi.core.grid import Grid
from fwi.core.interpolation import resample, triangle
from fwi.core.medium import DENSITY_PER_SPEED
from fwi.core.scan import Scan
from fwi.ultrasound.segmentation import TISSUE_CONTRAST, object_mask
from fwi.ultrasound.unknowns import Unknowns

RAMP_EXPONENT = 1.5
"""The usual power of the ramp filter."""

# In radians per cell: where the ramp levels off at either end, and the finest absorption.
_RAMP = 0.1, 1.5
_ABSORPTION_DETAIL = 0.12

# Absorption's steps anywhere are this share of those in tissue.
_ANYWHERE = 0.2

_SAMPLED_ELEMENTS = 64
# Of the array's size. Nearer than this, a cell is lit by its neighbourhood and not by one element.
_NEAR = 0.1
# A path crosses a cell if it bends there by about this many radians at most. Paths are counted on
# a lattice of so many nodes a side, and no cell counts for less than this share of the usual one.
_BEND, _NODES, _LEAST_CROSSED = 0.3, 12, 0.05


def _illumination(unknowns: Unknowns, scan: Scan) -> np.ndarray:
    """Return the energy that each cell would get and give back in water, with a mean of one."""
    grid, region = unknowns.background.grid, unknowns.region
    axes = [np.float32(x / scan.size) for x in grid.coordinates]
    cells = np.stack([np.broadcast_to(x, grid.shape)[region] for x in axes], axis=1)

    def lit(elements: np.ndarray, block: np.ndarray) -> np.ndarray:
        total, places = np.zeros(len(block), np.float32), np.ascontiguousarray(block.T)
        for element in (
            elements[evenly_spaced_indices(len(elements), _SAMPLED_ELEMENTS)] / scan.size
        ).tolist():
            square = sum((axis - x) ** 2 for axis, x in zip(places, element))
            total += (square + _NEAR**2) ** ((1 - grid.ndim) / 2)
        return total

    energy = blockwise(lambda c: lit(scan.emitters, c) * lit(scan.receivers, c), cells, np.float32)
    return energy / energy.mean()


def _crossings(unknowns: Unknowns, scan: Scan) -> np.ndarray:
    """Count the paths that cross each of the region's cells, relative to the usual cell."""
    grid, region = unknowns.background.grid, unknowns.region
    low, high = grid.box_of(region)
    steps = (high - low + 2 * np.array(grid.spacing)) / (_NODES - 1)
    lattice = Grid((_NODES,) * grid.ndim, tuple(steps), tuple(low - grid.spacing))

    def towards(elements: np.ndarray, most: int) -> np.ndarray:
        chords = elements[evenly_spaced_indices(len(elements), most)] - lattice.points.reshape(
            -1, 1, grid.ndim
        )
        return (chords / np.linalg.norm(chords, axis=2, keepdims=True).clip(1e-9)).astype("f")

    cosines = towards(scan.emitters, _SAMPLED_ELEMENTS) @ towards(scan.receivers, 128).mT
    shares = np.exp(-(1 + cosines) / _BEND**2).mean(axis=(1, 2)).reshape(lattice.shape)
    shares = resample(shares, lattice, grid, triangle)[region]
    # Where few cells are crossed at all, as in front of one array, all count alike.
    return shares / max(np.median(shares), 1e-3) + np.float32(_LEAST_CROSSED)


def tissue_kinds(unknowns: Unknowns) -> list[np.ndarray]:
    """Return weights on the region's cells, for all of them and for the object's.

    Absorption's steps are smoothed within each. There are none if it is not inverted.
    """
    if "absorption" not in unknowns.blocks:
        return []
    inside = object_mask(unknowns.background, unknowns.water_speed, TISSUE_CONTRAST)
    region = unknowns.region
    if not inside.any():
        return [np.ones(region.sum(), np.float32)]
    body = gaussian_filter(inside.astype(np.float32), 0.7)[region]
    return [np.full_like(body, _ANYWHERE), body]


class Preconditioner:
    """Transmitted waves integrate along lines, so the Hessian falls as 1 / |k|, as in CT.

    The ramp filter undoes that, to the power `ramp_exponent`. `smoothing` is the width in cells of
    a Gaussian that then smooths the gradient.

    Cells near the elements are lit and heard more strongly, and their steps are shortened to suit.
    Few paths cross the cells near a bowl's opening, and `evens_paths` lengthens their steps.
    `freedom` weighs the steps of speed and density in each cell.

    Absorption changes the traces too little to be resolved finely, so its steps are smooth. But
    they are smoothed within each of the `tissues`, which the level's first speeds tell apart.
    Reflections see only density times speed, so a step in speed carries density along as it
    does in soft tissue; density is still free to depart from that.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        scan: Scan,
        ramp_exponent: float,
        smoothing: float = 0.0,
        evens_paths: bool = False,
        freedom: np.ndarray | float = 1.0,
        tissues: list[np.ndarray] | None = None,
    ) -> None:
        self._unknowns = unknowns
        evenness = _illumination(unknowns, scan) ** -0.25 if ramp_exponent else np.float32(1)
        if ramp_exponent and evens_paths:
            evenness = evenness * _crossings(unknowns, scan) ** -0.25
        shape = tuple(2 * next_fast_len(n // 2 + 4, real=True) for n in unknowns.box.shape)
        (device,) = CpuDevice(thread_count()).split(prod(shape), 1)
        self._cells = np.pad(unknowns.box, [(0, n - m) for n, m in zip(shape, unknowns.box.shape)])
        fields, transforms = (
            [device.zeros((1, *shape)) for _ in range(2)],
            device.transforms(1, shape),
        )
        self._image, self._result = (field[0] for field in fields)

        def ramp(wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
            squared = sum(k.astype(np.float32) ** 2 for k in wavenumbers)
            rising = ((squared + _RAMP[0] ** 2) / (squared + _RAMP[1] ** 2)) ** (ramp_exponent / 2)
            return rising * (np.exp(-0.5 * smoothing**2 * squared) + 1e-4)

        def smooth(wavenumbers: Sequence[np.ndarray]) -> np.ndarray:
            return ramp(wavenumbers) / (1 + sum(k**2 for k in wavenumbers) / _ABSORPTION_DETAIL**2)

        self._filters = {
            name: transforms.plan(
                fields[:1], [Term(0, 0, smooth if name == "absorption" else ramp)], fields[1:]
            )
            for name in unknowns.images
        }
        kinds: list[Any] = tissue_kinds(unknowns) if tissues is None else tissues
        self._weights = {
            name: [np.float32(evenness * w) for w in (kinds if name == "absorption" else [freedom])]
            for name in unknowns.images
        }

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        result, blocks = gradient.copy(), self._unknowns.images
        coupled = "sound_speed" in blocks and "density" in blocks
        slope = DENSITY_PER_SPEED / self._unknowns.unit("density")
        if coupled:
            result[blocks["sound_speed"]] += slope * result[blocks["density"]]
        for name, block in blocks.items():
            parts = (w * self._filtered(name, w * result[block]) for w in self._weights[name])
            result[block] = reduce(np.add, parts)
        if coupled:
            result[blocks["density"]] += slope * result[blocks["sound_speed"]]
        return result

    def _filtered(self, name: str, values: np.ndarray) -> np.ndarray:
        self._image[self._cells] = values
        self._filters[name]()
        return self._result[self._cells]
