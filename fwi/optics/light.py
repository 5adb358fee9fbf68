"""What an inversion needs of a model of light. This file needs no optional library."""

from typing import Protocol

import numpy as np

from fwi.errors import InputError
from fwi.model.grid import Grid


class Absorbed(Protocol):
    """The light at one set of coefficients, and its derivatives there."""

    energy: np.ndarray
    """(flashes, *grid): per volume, for an inward flux of one on the lit faces."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """The Jacobian, from a change of the coefficients to one of the energy."""

    def transpose(self, weights: np.ndarray) -> np.ndarray: ...


class Light(Protocol):
    def __call__(self, coefficients: np.ndarray) -> Absorbed:
        """`coefficients` is (2, *grid): absorption in 1/m, and diffusion in m."""


def diffusion_model(grid: Grid, lit: np.ndarray | None) -> Light:
    if lit is None:
        raise InputError("the optical coefficients need photoacoustic.illuminations")
    try:
        from fwi.optics.diffusion import Diffusion
    except ModuleNotFoundError as error:
        raise InputError(
            f"modelling light needs scikit-fem and PyAMG ({error}). In the project's folder, run "
            "`pip install '.[optics]'`"
        ) from None
    return Diffusion(grid, lit)
