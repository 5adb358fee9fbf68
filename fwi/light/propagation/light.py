"""What an inversion needs of a model of light. This file needs no optional library."""

from typing import Literal, Protocol

import numpy as np

from fwi.core.grid import Grid
from fwi.core.lighting import Lighting
from fwi.errors import InputError

LightName = Literal["diffusion", "transport"]


class Absorbed(Protocol):
    """The light at one set of coefficients, and its derivatives there."""

    energy: np.ndarray
    """(flashes, *grid): per volume, for an inward flux of one where it is lit."""

    def apply(self, change: np.ndarray) -> np.ndarray:
        """The Jacobian, from a change of the coefficients to one of the energy."""

    def transpose(self, weights: np.ndarray) -> np.ndarray: ...


class Light(Protocol):
    def __call__(self, coefficients: np.ndarray) -> Absorbed:
        """`coefficients` is (2, *grid): absorption in 1/m, and diffusion in m."""


class Remembering:
    """A model that solves only once for the same coefficients twice in a row."""

    def __init__(self, light: Light) -> None:
        self._light = light
        self._last: tuple[np.ndarray, Absorbed] | None = None

    def __call__(self, coefficients: np.ndarray) -> Absorbed:
        if self._last is None or not np.array_equal(self._last[0], coefficients):
            self._last = coefficients.copy(), self._light(coefficients)
        return self._last[1]


def light_model(name: LightName, grid: Grid, lighting: Lighting | None) -> Light:
    if name == "diffusion" or lighting is None:
        return diffusion_model(grid, lighting)
    from fwi.light.propagation.on_grid import GridTransport

    return GridTransport(grid, lighting)


def diffusion_model(grid: Grid, lit: Lighting | np.ndarray | None) -> Light:
    """An array says which faces are lit, as in a `Recording`."""
    if lit is None:
        raise InputError("the optical coefficients need photoacoustic.illuminations, or lights")
    try:
        from fwi.light.propagation.diffusion import Diffusion
    except ModuleNotFoundError as error:
        raise InputError(
            f"modelling light needs PyAMG ({error}). In the project's folder, run "
            "`pip install '.[optics]'`"
        ) from None
    return Diffusion(grid, lit if isinstance(lit, Lighting) else Lighting.of_faces(lit))
