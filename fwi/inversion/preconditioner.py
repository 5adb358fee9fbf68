"""A first guess at the inverse Hessian, as a filter on each property's image."""

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from fwi.inversion.unknowns import Unknowns
from fwi.model.medium import DENSITY_PER_SPEED
from fwi.model.scan import Scan
from fwi.signal.band import spread

# In radians per cell: where the ramp levels off at either end, and the finest absorption.
_RAMP = 0.1, 1.5
_ABSORPTION_DETAIL = 0.12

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


class Preconditioner:
    """Transmitted waves integrate along lines, so the Hessian falls as 1 / |k|, as in CT.

    The ramp filter undoes that, to the power `ramp_exponent`. `smoothing` is the width in cells of
    a Gaussian that then smooths the gradient.

    Cells near the elements are lit and heard more strongly, and their steps are shortened to suit.

    Absorption changes the traces too little to be resolved finely, so its steps are smooth.
    Reflections see only density times speed, so a step in speed carries density along as it
    does in soft tissue; density is still free to depart from that.
    """

    def __init__(
        self, unknowns: Unknowns, scan: Scan, ramp_exponent: float, smoothing: float
    ) -> None:
        self._unknowns = unknowns
        self._evenness = _illumination(unknowns, scan) ** -0.25 if ramp_exponent else np.float32(1)
        self._shape = [next_fast_len(n + 8, real=True) for n in unknowns.box.shape]
        axes = [*map(np.fft.fftfreq, self._shape[:-1]), np.fft.rfftfreq(self._shape[-1])]
        k = 2 * np.pi * np.sqrt(sum(axis.astype(np.float32) ** 2 for axis in np.ix_(*axes)))
        ramp = (np.hypot(k, _RAMP[0]) / np.hypot(k, _RAMP[1])) ** ramp_exponent
        ramp *= np.exp(-0.5 * (smoothing * k) ** 2) + 1e-4
        smooth = ramp / (1 + (k / _ABSORPTION_DETAIL) ** 2)
        self._filters = {"sound_speed": ramp, "density": ramp, "absorption": smooth}

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        result, box, blocks = gradient.copy(), self._unknowns.box, self._unknowns.images
        coupled = "sound_speed" in blocks and "density" in blocks
        slope = DENSITY_PER_SPEED / self._unknowns.unit("density")
        if coupled:
            result[blocks["sound_speed"]] += slope * result[blocks["density"]]
        for name, block in blocks.items():
            spectrum = rfftn(self._unknowns.image(self._evenness * result[block]), self._shape)
            filtered = irfftn(spectrum * self._filters[name], self._shape)
            result[block] = self._evenness * filtered[tuple(map(slice, box.shape))][box]
        if coupled:
            result[blocks["density"]] += slope * result[blocks["sound_speed"]]
        return result
