"""A first guess at the inverse Hessian, as a filter on each property's image."""

import numpy as np
from scipy.fft import irfftn, next_fast_len, rfftn

from fwi.inversion.unknowns import Unknowns
import os
K0=float(os.environ.get('K0',.1));K1=float(os.environ.get('K1',1.5));KA=float(os.environ.get('KA',.25));GA=float(os.environ.get('GA',1));GD=float(os.environ.get('GD',1))

class Preconditioner:
    """Transmitted waves integrate along lines, so the Hessian falls as 1 / |k|, as in CT.

    The ramp filter undoes that, to the power `sharpening`. `smoothing` is the width in cells of
    a Gaussian that then smooths the gradient.
    """

    def __init__(self, unknowns: Unknowns, sharpening: float, smoothing: float) -> None:
        self._unknowns = unknowns
        self._shape = [next_fast_len(n + 8, real=True) for n in unknowns.box.shape]
        axes = [*map(np.fft.fftfreq, self._shape[:-1]), np.fft.rfftfreq(self._shape[-1])]
        k = 2 * np.pi * np.sqrt(sum(axis.astype(np.float32) ** 2 for axis in np.ix_(*axes)))
        ramp = (np.hypot(k, K0) / np.hypot(k, K1)) ** sharpening
        ramp *= np.exp(-0.5 * (smoothing * k) ** 2) + 1e-4
        self._filters = {"sound_speed": ramp, "density": GD*ramp, "absorption": GA*ramp/(1+(k/KA)**2)}

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        result, box = gradient.copy(), self._unknowns.box
        for name, block in self._unknowns.images.items():
            spectrum = rfftn(self._unknowns.image(gradient[block]), self._shape)
            filtered = irfftn(spectrum * self._filters[name], self._shape)
            result[block] = filtered[tuple(map(slice, box.shape))][box]
        return result
