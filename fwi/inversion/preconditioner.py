"""A first guess at the inverse Hessian, as a filter on each property's image."""

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn
from scipy.ndimage import gaussian_filter

from fwi.inversion.background import outline
from fwi.inversion.contrast import bone_share
from fwi.inversion.unknowns import Unknowns
from fwi.model.medium import DENSITY_PER_SPEED
from fwi.model.scan import Scan
from fwi.signal.band import spread

# In radians per cell: where the ramp levels off at either end, and the finest absorption.
_RAMP = 0.1, 1.5
_ABSORPTION_DETAIL = 0.12

# Absorption's steps anywhere and in bone, against those in soft tissue; and its contrast in m/s.
_ANYWHERE, _IN_BONE, _TISSUE = 0.2, 2.5, 12.0

# The steps of speed and density in bone that is held, against those elsewhere.
_HELD = 0.4

_SAMPLED_ELEMENTS = 64
# Of the array's size. Nearer than this, a cell is lit by its neighbourhood and not by one element.
_NEAR = 0.1


def _illumination(unknowns: Unknowns, scan: Scan) -> np.ndarray:
    """The energy that the region's cells would get and return in water, with a mean of one."""
    grid, energy = unknowns.background.grid, np.float32(1)
    cells = (np.argwhere(unknowns.region) * grid.spacing + grid.origin).T / scan.size
    for elements in (scan.emitters, scan.receivers):
        chosen = elements[spread(len(elements), _SAMPLED_ELEMENTS)] / scan.size
        squares = (sum((axis - x) ** 2 for axis, x in zip(cells, element)) for element in chosen)
        energy = energy * sum((square + _NEAR**2) ** ((1 - grid.ndim) / 2) for square in squares)
    return np.asarray(energy / np.mean(energy), np.float32)


def _tissue_kinds(unknowns: Unknowns) -> list[np.ndarray]:
    """Weights on the region's cells: for all of them, for soft tissue, and for bone."""
    image, water, region = unknowns.background, unknowns.water_speed, unknowns.region
    inside, bone = outline(image, water, _TISSUE), bone_share(image, water)[region]
    if inside is None:
        return [np.ones(len(bone), np.float32)]
    soft = gaussian_filter(inside.astype(np.float32), 0.7)[region] * (1 - bone)
    return [np.full_like(soft, _ANYWHERE), soft, *[_IN_BONE * bone] * bool(bone.any())]


def _outside_bone(unknowns: Unknowns) -> np.ndarray:
    """Weights on the region's cells, which are low in bone and next to it."""
    bone = gaussian_filter(bone_share(unknowns.background, unknowns.water_speed), 1.0)
    return 1 - (1 - _HELD) * np.minimum(3 * bone[unknowns.region], 1)


class Preconditioner:
    """Transmitted waves integrate along lines, so the Hessian falls as 1 / |k|, as in CT.

    The ramp filter undoes that, to the power `ramp_exponent`. `smoothing` is the width in cells of
    a Gaussian that then smooths the gradient.

    Cells near the elements are lit and heard more strongly, and their steps are shortened to suit.
    So are those in bone with `holds_bone`, or it would take up the delays of the tissue within.

    Absorption changes the traces too little to be resolved finely, so its steps are smooth. But
    they are smoothed within each kind of tissue, which the level's first speeds tell apart.
    Reflections see only density times speed, so a step in speed carries density along as it
    does in soft tissue; density is still free to depart from that.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        scan: Scan,
        ramp_exponent: float,
        smoothing: float,
        holds_bone: bool = False,
    ) -> None:
        self._unknowns = unknowns
        self._evenness = _illumination(unknowns, scan) ** -0.25 if ramp_exponent else np.float32(1)
        self._shape = [next_fast_len(n + 8, real=True) for n in unknowns.box.shape]
        axes = [*map(np.fft.fftfreq, self._shape[:-1]), np.fft.rfftfreq(self._shape[-1])]
        k = 2 * np.pi * np.sqrt(sum(axis.astype(np.float32) ** 2 for axis in np.ix_(*axes)))
        ramp = (np.hypot(k, _RAMP[0]) / np.hypot(k, _RAMP[1])) ** ramp_exponent
        ramp *= np.exp(-0.5 * (smoothing * k) ** 2) + 1e-4
        smooth = ramp / (1 + (k / _ABSORPTION_DETAIL) ** 2)
        self._kinds = _tissue_kinds(unknowns) if "absorption" in unknowns.blocks else []
        self._freedom = _outside_bone(unknowns) if holds_bone else np.float64(1)
        self._filters = {"sound_speed": ramp, "density": ramp, "absorption": smooth}

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        result, blocks = gradient.copy(), self._unknowns.images
        coupled = "sound_speed" in blocks and "density" in blocks
        slope = DENSITY_PER_SPEED / self._unknowns.unit("density")
        if coupled:
            result[blocks["sound_speed"]] += slope * result[blocks["density"]]
        for name, block in blocks.items():
            kinds = self._kinds if name == "absorption" else [self._freedom]
            weights = [self._evenness * kind for kind in kinds]
            result[block] = sum(w * self._filtered(name, w * result[block]) for w in weights)
        if coupled:
            result[blocks["density"]] += slope * result[blocks["sound_speed"]]
        return result

    def _filtered(self, name: str, values: np.ndarray) -> np.ndarray:
        box, spectrum = self._unknowns.box, rfftn(self._unknowns.image(values), self._shape)
        return irfftn(spectrum * self._filters[name], self._shape)[tuple(map(slice, box.shape))][
            box
        ]
