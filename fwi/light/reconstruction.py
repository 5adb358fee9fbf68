"""A whole optical reconstruction, and a simulated scan."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError, under
from fwi.light import body, verdict
from fwi.light.full_space import FullSpace
from fwi.light.instrument import Instrument
from fwi.light.methods import Bfgs, Lbfgs, LineSearchFree
from fwi.light.misfit import Misfit
from fwi.light.prior import Penalty
from fwi.light.settings import PARAMETERS, Optical
from fwi.parallel.resources import gigabytes

_METHODS = {
    "lbfgs": Lbfgs,
    "bfgs": Bfgs,
    "line_search_free": LineSearchFree,
    "full_space": FullSpace,
}
_FINER = 0.7


@dataclass(frozen=True, eq=False)
class State:
    image: OpticalImage
    residuals: list[float]
    """The start's, and then each iteration's: the root mean square of the logarithms."""
    optimiser: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Snapshot:
    state: State
    parameters: list[str]
    warnings: list[str] = field(default_factory=list)
    fit: dict[str, Any] = field(default_factory=dict)
    """Once it has ended: each measurement's distance, and its logarithm over the start's light,
    as measured and as predicted."""


class Setting:
    """A scan's optodes on the body's mesh, with a model of light."""

    def __init__(
        self,
        scan: OpticalScan,
        section: Optical,
        spacing: float | None,
        threads: int,
        memory: float,
    ) -> None:
        self.scan, self.section, device = scan, section, CpuDevice(threads)
        parts = section.start.inclusions + (
            section.simulate.tissue.inclusions
            if spacing and section.simulate and section.simulate.tissue
            else ()
        )
        self.mesh = body.mesh_of(
            section.shape, spacing or usual_spacing(section, scan), scan.ndim, parts
        )
        with under("optical.start"):
            self.start = body.coefficients(section.start, self.mesh)
        self.instrument = Instrument.of(self.mesh, scan, section, device)
        self.memory = self.instrument.memory(section, len(scan.frequencies))
        if self.memory > memory:
            raise InputError(
                f"optical: {len(self.mesh.cells)} cells need {gigabytes(self.memory)}, and "
                f"{gigabytes(memory)} may be used. Take a coarser mesh, or a lower `order`"
            )
        self.model = self.instrument.model(section, scan.anisotropy, device)

    def warnings(self, tissue: np.ndarray) -> list[str]:
        return [
            *verdict.of_model(self.section, self.scan, tissue, self.mesh.spacing, self.mesh.size)
        ]

    def readings(self, tissue: np.ndarray) -> np.ndarray:
        return np.stack([self.model(tissue, f).readings for f in self.scan.frequencies], axis=-1)


def usual_spacing(section: Optical, scan: OpticalScan) -> float:
    return section.shape.spacing or (
        1.0 if section.shape.mesh else body.default_spacing(section.shape, section.start, scan)
    )


class Simulation:
    def __init__(self, like: OpticalScan, section: Optical, threads: int, memory: float) -> None:
        assert section.simulate is not None
        self._keys, self._tissue = section.simulate, section.start
        if section.simulate.tissue:
            self._tissue = section.simulate.tissue.over(section.start)
        if self._keys.spacing and section.shape.mesh:
            raise InputError("optical.simulate.spacing does not apply to a mesh file")
        spacing = self._keys.spacing or _FINER * usual_spacing(section, like)
        self.setting = Setting(like, section, spacing, threads, memory)
        with under("optical.simulate.tissue"):
            self._coefficients = body.coefficients(self._tissue, self.setting.mesh)
        self.warnings = self.setting.warnings(self._coefficients)

    def scan(self, rng: np.random.Generator) -> OpticalScan:
        setting, lines = self.setting, self.setting.scan.frequencies

        def measured(tissue: np.ndarray) -> np.ndarray:
            values = setting.readings(tissue)
            size, turn = self._keys.noise * rng.standard_normal((2, *values.shape))
            return values * np.exp(size + 1j * turn * (lines > 0))

        measurements = measured(self._coefficients)
        reference = measured(setting.start) if self._keys.reference else None
        return replace(setting.scan, measurements=measurements, reference=reference)

    def truth(self) -> OpticalImage:
        canvas = body.Canvas(self.setting.mesh)
        return canvas.image(canvas.sampled(self._tissue))


class OpticalReconstruction:
    """Whoever iterates over `run` may stop between iterations, keep `snapshot`, and go on later."""

    def __init__(self, scan: OpticalScan, section: Optical, threads: int, memory: float) -> None:
        self.setting, self._section = Setting(scan, section, None, threads, memory), section
        self.method = _METHODS[section.method]
        self.iterations = section.iterations or self.method.ITERATIONS
        self._canvas = body.Canvas(self.setting.mesh)
        self._start = self._canvas.sampled(section.start)
        self.state = State(self._canvas.image(self._start), [], {})
        self.warnings, self._fit = self.setting.warnings(self.setting.start), dict[str, Any]()

    def take(self, scan: OpticalScan) -> None:
        """The measurements, which a simulation has only now."""
        setting, section = self.setting, self._section
        verdict.check(scan, setting.instrument.distances)
        setting.scan, self._unknowns = scan, [PARAMETERS.index(name) for name in section.unknowns]
        is_raw = not scan.is_calibrated and scan.reference is None
        fits = section.coupling == "fitted" if section.coupling else is_raw or None
        self.misfit = Misfit(
            scan, setting.instrument, setting.model, setting.start, self._unknowns, fits
        )
        self._penalty = Penalty(setting.mesh, section.weight)
        self.warnings = [
            *setting.warnings(setting.start),
            *verdict.without_outliers(self.misfit, self._penalty),
            *verdict.of_start(self.misfit, section),
        ]

    def snapshot(self) -> Snapshot:
        return Snapshot(self.state, [*self._section.unknowns], self.warnings, self._fit)

    @property
    def done(self) -> int:
        return max(len(self.state.residuals) - 1, 0)

    def run(self) -> Iterator[None]:
        self._optimiser = optimiser = self.method(self.misfit, self._penalty)
        if self.state.optimiser:
            optimiser.restore(self.state.optimiser)
        while optimiser.iteration < self.iterations:
            residuals = self.state.residuals or [verdict.left(optimiser.at)]
            optimiser.update()
            unknowns = np.zeros((2, optimiser.x.shape[1]))
            unknowns[self._unknowns] = optimiser.x
            image = self._canvas.image(self._start, unknowns)
            self.state = State(image, [*residuals, verdict.left(optimiser.at)], optimiser.state())
            yield

    def conclude(self) -> None:
        at, misfit = self._optimiser.at, self.misfit
        found = verdict.of_image(at, self._optimiser.x, self.state.residuals[0])
        self.warnings = [*self.warnings, *found]
        distances = np.broadcast_to(misfit.instrument.distances[..., None], misfit.used.shape)
        self._fit = {
            "distances": distances[misfit.used],
            "measured": np.log(misfit.data / misfit.of_start),
            "predicted": np.log(at.readings / misfit.of_start),
        }
