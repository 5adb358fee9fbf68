"""The forward model from absorption and scattering to the light that leaves a body."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi.core.findings import Finding, log_findings
from fwi.core.returned import finite_array
from fwi.core.settings.compute import Compute
from fwi.errors import InputError
from fwi.light import instrument, verdict
from fwi.light import misfit as logarithms
from fwi.light.propagation.transport import Solution, Transport
from fwi.light.settings import PARAMETERS, Optical
from fwi.light.setup import MAP_NAMES, Setting
from fwi.light.term import LightTerm
from fwi.light.unknowns import MeshUnknowns, Ridge
from fwi.solve.encodings import Encoding
from fwi.solve.geometry import MeshCells
from fwi.solve.misfits import Misfit
from fwi.solve.model import ForwardModel
from fwi.solve.named_arrays import named_arrays
from fwi.solve.penalty import Penalty
from fwi.solve.priors import SmoothedTotalVariation

# An operator takes these keys of the config's `optical`.
_KEYS = (
    "parameters",
    "coupling",
    "cameras",
    "model",
    "phase",
    "order",
    "scheme",
    "solver",
    "preconditioner",
)


class LightModel(ForwardModel):
    """The logarithms of the light at a setting's detectors, as a function of an optical image."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self.scan, self.grid = setting, setting.scan, setting.canvas.grid
        self.start, self.bounds = setting.canvas.image(setting.start_pixels, float), (0.0, np.inf)
        rows = [PARAMETERS.index(name) for name in setting.section.unknowns]
        self._unknowns = MeshUnknowns(setting, rows, MeshCells(setting.mesh))
        self._last: tuple[np.ndarray, list[Solution]] | None = None
        if (measured := self.scan.measurements) is not None:
            self.observed = self._parts(np.log(np.where(np.abs(measured) > 0, measured, np.nan)))

    def measurements(self, at: Any = None) -> np.ndarray:
        """Return the complex powers for beams of unit power, as a scan's `measurements` are."""
        return np.stack([light.readings for light in self._solved(at)], axis=-1).astype(complex)

    def predict(self, at: Any = None) -> np.ndarray:
        """Return their logarithms, with the axes (source, detector, frequency, 2).

        The last axis holds the logarithm of the amplitude, and the phase in radians. Both are zero
        for a detector that sees nothing.
        """
        powers = self.measurements(at)
        return self._parts(np.log(np.where(powers != 0, powers, 1)))

    def linearised(self, change: Any, at: Any = None) -> np.ndarray:
        """Return the change of those logarithms that a small change of the coefficients makes."""
        given, cells = (
            named_arrays(change, MAP_NAMES, self.grid.shape),
            self._setting.canvas.to_cells,
        )
        pixels = [given.get(name, np.zeros(self.grid.shape)).ravel() for name in MAP_NAMES]
        moved = self._per_pixel * (np.array(pixels) @ cells.T)
        changes = np.stack([light.apply(moved) for light in self._solved(at)], axis=-1)
        return self._parts(changes * self._reciprocals(at))

    def adjoint(self, weights: np.ndarray, at: Any = None) -> dict[str, np.ndarray]:
        """Apply the transpose of `linearised`, and return a map for each coefficient."""
        reciprocals = self._reciprocals(at)
        weights = finite_array(weights, (*reciprocals.shape, 2), "weights")
        of_phase = np.where(self.scan.frequencies > 0, weights[..., 1], 0)
        factors = np.moveaxis((weights[..., 0] - 1j * of_phase) * reciprocals, -1, 0)
        by_cells = sum(light.transpose(own).real for light, own in zip(self._solved(at), factors))
        by_pixels = (self._per_pixel * by_cells) @ self._setting.canvas.to_cells
        return dict(zip(MAP_NAMES, by_pixels.reshape(2, *self.grid.shape)))

    @property
    def cost(self) -> float:
        return float(
            len(self._setting.mesh.cells) * len(self.scan.sources) * len(self.scan.frequencies)
        )

    @property
    def comparison(self) -> logarithms.Misfit:
        """The measurements that are fitted, which takes a solve of the start on first use."""
        return self._screened[0]

    @property
    def findings(self) -> list[Finding]:
        """The doubts about the model, the measurements and the start."""
        of_data = [] if self.scan.measurements is None else self._screened[1]
        return [*self._setting.judge(self._setting.start), *of_data]

    @property
    def warnings(self) -> list[str]:
        """The same doubts as sentences."""
        return [str(finding) for finding in self.findings]

    def data_term(self, misfit: Misfit, encoding: Encoding) -> LightTerm:
        return LightTerm(misfit, self.comparison, self._unknowns, self._usual_penalty)

    @cached_property
    def _screened(self) -> tuple[logarithms.Misfit, list[Finding]]:
        """The measurements without their outliers, and the doubts about them."""
        setting, scan, section = self._setting, self.scan, self._setting.section
        verdict.check(scan, setting.instrument.distances)
        is_raw = not scan.is_calibrated and scan.reference is None
        fits = section.coupling == "fitted" if section.coupling else is_raw or None
        comparison = logarithms.Misfit(
            scan, setting.instrument, setting.model, setting.start, self._unknowns.rows, fits
        )
        outliers = [*verdict.without_outliers(comparison, self._usual_penalty)]
        return comparison, [*outliers, *verdict.of_start(comparison, section)]

    @cached_property
    def _usual_penalty(self) -> Penalty:
        prior = self._setting.section.weight * SmoothedTotalVariation() + Ridge(
            self._unknowns.cells
        )
        return Penalty.of(prior, replace(self._unknowns, iteration=0))

    @cached_property
    def _per_pixel(self) -> np.ndarray:
        """The share of each pixel in its cell, with which the start's image gives the start."""
        setting = self._setting
        return setting.start / (setting.start_pixels @ setting.canvas.to_cells.T)

    def _solved(self, at: Any) -> list[Solution]:
        setting = self._setting
        pixels = setting.pixels_of(self.start if at is None else at)
        if self._last is None or not np.array_equal(pixels, self._last[0]):
            model = setting.precise_model
            if isinstance(model, Transport):
                model.guesses.clear()  # so that the result does not depend on the last one
            tissue = self._per_pixel * (pixels @ setting.canvas.to_cells.T)
            self._last = pixels, [model(tissue, f) for f in self.scan.frequencies]
        return self._last[1]

    def _reciprocals(self, at: Any) -> np.ndarray:
        powers = self.measurements(at)
        return np.divide(1, powers, out=np.zeros_like(powers), where=powers != 0)

    def _parts(self, values: np.ndarray) -> np.ndarray:
        """Return the real and the imaginary parts along a last axis. Steady light has no phase."""
        return np.stack([values.real, np.where(self.scan.frequencies > 0, values.imag, 0)], axis=-1)

    def _point(self, at: Any) -> dict[str, np.ndarray]:
        pixels = self._setting.pixels_of(self.start if at is None else at)
        return dict(zip(MAP_NAMES, pixels.reshape(2, *self.grid.shape)))


class OpticalOperator(LightModel):
    """The light that leaves a body at a scan's detectors, as a function of its coefficients.

        (i w / v + s . grad + mu_a + mu_s) psi(s) = mu_s int p(s . s') psi(s') ds' + source

    This is the equation of radiative transfer for the radiance psi in the direction s, which is
    solved on a mesh. An image is an `OpticalImage`, or a dictionary of arrays on `grid` with
    `optical_absorption` and `optical_scattering` in 1/m. The latter is the reduced one. A map that
    it lacks is the start's.

    A `Problem` fits the logarithms of the light as a run does. It divides by the scan's reference,
    leaves out the outliers, and fits each optode's gain. Its unknowns lie at the mesh's points.

    Args:
        scan: An `OpticalScan`, or a file as the config's `optical.scan` takes it. Only a `Problem`
            needs its measurements.
        shape: The body, such as `{"radius": "10 mm"}`, or a mesh file.
        start: The first tissue, such as `{"absorption": 10, "scattering": 1000}` in 1/m, or an
            image.
        compute: A `Compute`, or its keys. Light takes its threads and its memory.
        keys: `parameters`, `coupling`, `cameras`, `model`, `phase`, `order`, `scheme`, `solver` and
            `preconditioner` are those of the config's `optical`.

    Attributes:
        grid: The grid of the images.
        start: The first tissue, as an image.
        observed: The logarithms of the scan's measurements, laid out as a prediction is.

    Example:
        operator = fwi.OpticalOperator(scan, {"radius": "10 mm"})
        optimiser = fwi.optimisers.OpticalLbfgs(fwi.Problem(operator))
        for _ in range(8):
            optimiser.update()
        absorption = optimiser.image.optical_absorption
    """

    def __init__(
        self, scan: Any, shape: Any, start: Any = None, compute: Any = None, **keys: Any
    ) -> None:
        for key in keys.keys() - _KEYS:
            raise InputError(f"unknown key `{key}`. Known keys: {', '.join(_KEYS)}")
        section = Optical.of({"scan": scan, "shape": shape, "start": start, **keys})
        assert section.scan is not None
        placed = instrument.placed(instrument.loaded(section.scan), section.shape)
        compute = Compute.of(compute)
        super().__init__(Setting(placed, section, None, compute.cores, compute.host_memory))

    def data_term(self, misfit: Misfit, encoding: Encoding) -> LightTerm:
        """Return the misfit for a `Problem`, and log the `findings`, as a run would."""
        term = super().data_term(misfit, encoding)
        log_findings(self.findings)
        return term

    def __repr__(self) -> str:
        names, cells = " and ".join(self._setting.section.unknowns), len(self._setting.mesh.cells)
        return f"<OpticalOperator of {names}: {len(self.scan.sources)} sources, {cells} cells>"
