"""A first guess at the inverse Hessian, as a filter on each property's image."""

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from fwi.inversion.unknowns import Unknowns
from fwi.model.medium import DENSITY_PER_SPEED

# In radians per cell: where the ramp levels off at either end, and the finest absorption.
_RAMP = 0.1, 1.5
_ABSORPTION_DETAIL = 0.12


class Preconditioner:
    """Transmitted waves integrate along lines, so the Hessian falls as 1 / |k|, as in CT.

    The ramp filter undoes that, to the power `sharpening`. `smoothing` is the width in cells of
    a Gaussian that then smooths the gradient.

    Absorption changes the traces too little to be resolved finely, so its steps are smooth.
    Reflections see only density times speed, so a step in speed carries density along as it
    does in soft tissue; density is still free to depart from that.
    """

    def __init__(self, unknowns: Unknowns, sharpening: float, smoothing: float) -> None:
        self._unknowns = unknowns
        self._shape = [next_fast_len(n + 8, real=True) for n in unknowns.box.shape]
        axes = [*map(np.fft.fftfreq, self._shape[:-1]), np.fft.rfftfreq(self._shape[-1])]
        k = 2 * np.pi * np.sqrt(sum(axis.astype(np.float32) ** 2 for axis in np.ix_(*axes)))
        ramp = (np.hypot(k, _RAMP[0]) / np.hypot(k, _RAMP[1])) ** sharpening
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
            spectrum = rfftn(self._unknowns.image(result[block]), self._shape)
            filtered = irfftn(spectrum * self._filters[name], self._shape)
            result[block] = filtered[tuple(map(slice, box.shape))][box]
        if coupled:
            result[blocks["density"]] += slope * result[blocks["sound_speed"]]
        return result
