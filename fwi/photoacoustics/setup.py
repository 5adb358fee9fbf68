"""A calibrated recording on its grids, from which the forward models are made."""

from dataclasses import replace

import numpy as np

from fwi.calibration.flashes import Ideal
from fwi.calibration.summary import CalibrationSummary
from fwi.core.findings import Finding, FindingKind
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.photoacoustic import OpticalImage, Recording, cells_of
from fwi.errors import InputError
from fwi.light.propagation.light import Remembering, light_model
from fwi.parallel.workers import Workers
from fwi.photoacoustics.acoustics import Waves
from fwi.photoacoustics.data import Data, waves_to_reconstruct
from fwi.photoacoustics.methods import OF_PRESSURE, method_for
from fwi.photoacoustics.preparation import prepare
from fwi.photoacoustics.resolution import default_spacing
from fwi.photoacoustics.settings import Photoacoustic, Reconstruct
from fwi.photoacoustics.shells import Shells

_REFINEMENT, _MARGIN = 1.5, 2
# In wavelengths across the box. Below it, the thin boundary of a 3D solver errs by more than the
# diffusion coefficient changes the traces.
_LOWEST_WAVES = 2.0

OUTLINE_BEYOND_BOX = FindingKind(
    "outline_beyond_box",
    message="The outline reaches beyond the box. The light is modelled as if the tissue ended "
    "there, so the coefficients near that edge are wrong.",
    remedy="Widen photoacoustic.box.",
    meaning="The optical coefficients are found in the box alone, as if the tissue ended there.",
)


class Setup:
    """A recording after its calibration, with the grids, the waves and the light that suit it.

    Attributes:
        method: The name of the method.
        ideal: The recording as an ideal scanner would have made it.
        grid: The grid of the image. That of the waves may be coarser.
        waves: The job that carries an initial pressure to the receivers.
        light: The model of light, if the method has one.
        calibration: What the calibration has found.
        findings: The doubts about the recording and its settings.
    """

    ideal: Ideal
    grid: Grid
    waves: Waves | Shells
    calibration: CalibrationSummary
    findings: list[Finding]

    def __init__(
        self, recording: Recording, medium: Medium | None, section: Photoacoustic, workers: Workers
    ) -> None:
        self.section, self.options = section, section.reconstruct or Reconstruct()
        self._medium, self._workers, options = medium, workers, self.options
        self.method, self._band = method_for(recording, options), options.band or (0, np.inf)
        spacing = self._calibrate(recording)
        is_direct = self.has_light and self.method != "two_stage"
        if options.refinement and not is_direct:
            raise InputError(f"`refinement` does not apply to the method {self.method}")
        refinement = options.refinement or (_REFINEMENT if is_direct and not options.spacing else 1)
        self._take_grid(cells_of(recording.box, spacing), refinement)
        if is_direct and medium and self.grid.ndim == 3 and not options.band:
            side = np.ptp(recording.box, axis=0).max()
            self._band = _LOWEST_WAVES * self.waves.water_speed / side, np.inf
        if self.has_light and _overhang(recording) > 2 * spacing:
            self.findings.append(OUTLINE_BEYOND_BOX())

    @property
    def has_light(self) -> bool:
        """Whether the method finds optical coefficients."""
        return self.method not in OF_PRESSURE

    def data(self, flashes: np.ndarray) -> Data:
        """Return the traces of these flashes, and give their acoustics to the workers."""
        return Data.of(self.ideal.part(flashes), self.waves, self._band, self._workers, self.grid)

    def no_pressure(self, flashes: np.ndarray) -> OpticalImage:
        """Return the image from which the initial pressure of these flashes starts."""
        recording = self.ideal.recording
        wavelengths, frames = (
            None if labels is None else labels[flashes]
            for labels in (recording.wavelengths, recording.frames)
        )
        zeros = np.zeros((len(flashes), *self.grid.shape))
        return OpticalImage(self.grid, zeros, wavelengths=wavelengths, frames=frames)

    def uniform_tissue(self) -> OpticalImage:
        """Return the image from which the optical coefficients start."""
        start, grid, lighting = self.options.start, self.grid, self.ideal.recording.lighting
        mask = lighting.outline.depth_at(grid.points) > 0 if lighting and lighting.outline else None
        absorption, diffusion = (
            np.full(grid.shape, v) for v in (start.absorption, start.diffusion)
        )
        return OpticalImage(grid, None, absorption, diffusion, mask=mask)

    def keep_grid(self, grid: Grid) -> None:
        """Take the grid of a saved run, whatever the default has become."""
        if grid != self.grid:
            box = grid.box[0] - grid.spacing[0] / 2, grid.box[1] + grid.spacing[0] / 2
            self.ideal = replace(self.ideal, recording=replace(self.ideal.recording, box=box))
            self._take_grid(grid)

    def _calibrate(self, recording: Recording) -> float:
        """Set `ideal`, `calibration` and `findings`, and return the spacing of the waves."""
        section, medium, spacing = self.section, self._medium, self.options.spacing
        if section.simulate and not recording.traces.any():  # it is yet to be simulated
            self.ideal = Ideal(recording, np.ones(recording.traces.shape[:2], bool))
            self.calibration, self.findings = CalibrationSummary(), []
            return spacing or section.simulate.spacing
        is_given = bool(section.simulate or getattr(section.scan, "water_speed", None))
        found = prepare(recording, medium, is_given, self.has_light, self._workers.device)
        self.ideal, self.calibration, self.findings = found.ideal, found.calibration, found.findings
        return spacing or default_spacing(self.ideal, self._band[1], medium is None, self.has_light)

    def _take_grid(self, grid: Grid, refinement: float = 1) -> None:
        recording, coarse = self.ideal.recording, grid
        if refinement > 1:
            coarse = grid.grown_to([count + 2 * _MARGIN for count in grid.shape])
            grid = cells_of(recording.box, grid.spacing[0] / refinement)
        self.grid = grid
        self.waves = waves_to_reconstruct(recording, self._medium, coarse, self._workers)
        if self.has_light:
            self.light = Remembering(light_model(self.section.light, grid, recording.light))


def _overhang(recording: Recording) -> float:
    """Return how far the tissue's outline reaches beyond the box, in m."""
    if not (recording.lighting and (outline := recording.lighting.outline)):
        return 0.0
    low, high = np.subtract(outline.grid.box_of(outline.depth > 0), recording.box)
    return float(max(-low.min(), high.max()))
