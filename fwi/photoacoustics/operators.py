"""The public operators of photoacoustics, which open a recording and own their workers."""

import weakref
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from fwi.core.grid import Grid
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.parallel.opening import started_workers
from fwi.photoacoustics import inputs
from fwi.photoacoustics.coefficients import CoefficientModel
from fwi.photoacoustics.data import Data
from fwi.photoacoustics.pressure import PressureModel
from fwi.photoacoustics.settings import Photoacoustic
from fwi.photoacoustics.setup import Setup

# An operator takes these keys of the config's `photoacoustic`, and these of its `reconstruct`.
_OF_SOUND = ("box",), ("spacing", "band")
_OF_LIGHT = (
    ("box", "illuminations", "lights", "outline", "gain", "light"),
    ("spacing", "band", "refinement", "start"),
)


class _Opened:
    """An operator that has read its recording, and has workers until it is closed."""

    grid: Grid
    observed: Any

    def _open(
        self,
        scan: Any,
        medium: Any,
        compute: Any,
        method: str,
        keys: dict[str, Any],
        known: tuple[tuple[str, ...], tuple[str, ...]],
    ) -> tuple[Setup, Data]:
        outer, inner = ({key: keys[key] for key in names if key in keys} for names in known)
        for key in keys.keys() - outer.keys() - inner.keys():
            raise InputError(f"unknown key `{key}`. Known keys: {', '.join(sum(known, ()))}")
        section = Photoacoustic.of(
            {"scan": scan, "medium": medium, **outer, "reconstruct": {"method": method, **inner}}
        )
        recording, stack = inputs.recording(section), ExitStack()
        self._close = weakref.finalize(self, stack.close)
        workers = stack.enter_context(started_workers(Compute.of(compute)))
        setup = Setup(recording, inputs.medium(section, recording, seed=0), section, workers)
        self.warnings = [str(finding) for finding in setup.findings]
        return setup, setup.data(np.arange(len(recording.traces)))

    def close(self) -> None:
        """Stop the workers. Leaving a `with` block does the same, as does dropping the operator."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        flashes, receivers, _ = self.observed.shape
        return f"<{type(self).__name__}: {flashes} flash(es), {receivers} receivers, {self.grid}>"


class PhotoacousticOperator(_Opened, PressureModel):
    """The traces of a recording's flashes, as a linear function of their initial pressure p0.

        (1/c^2) d2p/dt2 - rho div(grad(p) / rho) + losses = 0,  with p = p0 and dp/dt = 0 at t = 0

    The recording is calibrated as for a run. Predicted and `observed` traces are then filtered to
    the band that the grid carries, sampled at `time`, and faded out where the box is not heard. An
    image is an `OpticalImage` on `grid`, or an array with the axes (flash, *grid) in the traces'
    unit. A `Problem` keeps it from going below zero.

    Args:
        scan: A `Recording`, or a photoacoustic file as the config's `photoacoustic.scan` takes it.
        medium: A `Medium` or an image file. By default the medium is uniform.
        compute: A `Compute`, or its keys.
        keys: `box` is the part of space that is imaged, `spacing` the size of its cells in m, and
            `band` the lowest and the highest frequency in Hz. All default as in a config.

    Attributes:
        grid: The grid of the image.
        time: The time axis of the traces.
        start: The image of no pressure.
        observed: The measured traces, with the axes (flash, receiver, sample).
        warnings: The calibration's doubts about the recording.

    Example:
        operator = fwi.PhotoacousticOperator(recording, spacing="0.1 mm")
        optimiser = fwi.optimisers.Fista(fwi.Problem(operator, prior=fwi.priors.TotalVariation()))
        for _ in range(40):
            optimiser.update()
        pressure = optimiser.image.initial_pressure
    """

    def __init__(self, scan: Any, medium: Any = None, compute: Any = None, **keys: Any) -> None:
        setup, data = self._open(scan, medium, compute, "iterative", keys, _OF_SOUND)
        PressureModel.__init__(self, data, setup.no_pressure(np.arange(len(data.traces))))


class QpatOperator(_Opened, CoefficientModel):
    """The traces of a recording's flashes, as a function of the tissue's optical coefficients.

        p0 = gain absorption fluence,  where  absorption fluence = div(diffusion grad(fluence))

    This is quantitative photoacoustic tomography (Javaherian and Holman 2019). The initial pressure
    p0 makes traces as in `PhotoacousticOperator`. An image is an `OpticalImage` on `grid`, or a
    dictionary with `optical_absorption` in 1/m and `diffusion` in m. A map that it lacks is the
    start's. The recording must have one wavelength and one frame.

    Args:
        scan: A `Recording`, or a photoacoustic file as the config's `photoacoustic.scan` takes it.
        medium: A `Medium` or an image file. By default the medium is uniform.
        compute: A `Compute`, or its keys.
        keys: `box`, `illuminations`, `lights`, `outline`, `gain` and `light` are those of the
            config's `photoacoustic`. `spacing`, `band`, `refinement` and `start` are those of its
            `reconstruct`.

    Attributes:
        grid: The grid of the image.
        time: The time axis of the traces.
        start: The uniform tissue from which an optimiser starts.
        observed: The measured traces, with the axes (flash, receiver, sample).
        warnings: The doubts about the recording and its light.

    Example:
        operator = fwi.QpatOperator(recording, gain=7.0, start={"absorption": "0.1 /mm"})
        optimiser = fwi.optimisers.GaussNewton(fwi.Problem(operator))
        for _ in range(10):
            optimiser.update()
        absorption = optimiser.image.optical_absorption
    """

    def __init__(self, scan: Any, medium: Any = None, compute: Any = None, **keys: Any) -> None:
        setup, data = self._open(scan, medium, compute, "lagged_diffusivity", keys, _OF_LIGHT)
        CoefficientModel.__init__(
            self, setup.light, data, setup.uniform_tissue(), setup.section.gain
        )
        self.time, self._data = data.time, data

    @property
    def cost(self) -> float:
        return super().cost + self._data.cost
