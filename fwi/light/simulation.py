"""Optical scans that are simulated from a tissue."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fwi.core.computation import Estimate
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError, under
from fwi.light import body, instrument
from fwi.light.settings import Optical
from fwi.light.setup import Setting, usual_spacing

log = logging.getLogger(__name__)

_FINER = 0.7  # of a reconstruction's spacing


class Simulation:
    """The tissue of the config's `optical.simulate`, on a finer mesh than a reconstruction has.

    Attributes:
        like: The scan that it will make, without its measurements.
        findings: The doubts whether the model and the mesh suit the tissue.
    """

    def __init__(self, section: Optical, seed: int, threads: int, memory: float) -> None:
        assert section.simulate is not None
        self.like = like = instrument.scan_to_simulate(section)
        self._seed = seed
        self._keys, self._tissue = section.simulate, section.start
        if section.simulate.tissue:
            self._tissue = section.simulate.tissue.over(section.start)
        if self._keys.spacing and section.shape.mesh:
            raise InputError("optical.simulate.spacing does not apply to a mesh file")
        spacing = self._keys.spacing or _FINER * usual_spacing(section, like)
        self.setting = Setting(like, section, spacing, threads, memory)
        with under("optical.simulate.tissue"):
            self._coefficients = body.coefficients(self._tissue, self.setting.mesh)
        self.findings = self.setting.judge(self._coefficients)

    def forecast(self) -> Iterator[Estimate | str]:
        """Estimate the work, and describe the mesh."""
        solves = 2 if self._keys.reference else 1
        yield Estimate("simulate", solves * self.setting.time_solve(), memory=self.setting.memory)
        yield self.setting.describe("simulate")

    def run(self) -> tuple[OpticalScan, OpticalImage]:
        """Return the scan, with its noise and perhaps its reference, and the tissue as an image."""
        setting, lines = self.setting, self.setting.scan.frequencies
        rng = np.random.default_rng([self._seed, 3])
        log.info("%s", setting.describe("simulate"))

        def measured(tissue: np.ndarray) -> np.ndarray:
            values = setting.readings(tissue)
            size, turn = self._keys.noise * rng.standard_normal((2, *values.shape))
            return values * np.exp(size + 1j * np.where(lines > 0, turn, 0))

        measurements = measured(self._coefficients)
        reference = measured(setting.start) if self._keys.reference else None
        scan = replace(setting.scan, measurements=measurements, reference=reference)
        return scan, setting.canvas.image(setting.canvas.sampled(self._tissue))
