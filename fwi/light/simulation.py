"""Optical scans that are simulated from a tissue."""

from dataclasses import replace

import numpy as np

from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError, under
from fwi.light import body
from fwi.light.settings import Optical
from fwi.light.setup import Setting, usual_spacing

_FINER = 0.7  # of a reconstruction's spacing


class Simulation:
    """The tissue of the config's `optical.simulate`, on a finer mesh than a reconstruction has."""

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
        """Return the scan, with its noise and perhaps its reference."""
        setting, lines = self.setting, self.setting.scan.frequencies

        def measured(tissue: np.ndarray) -> np.ndarray:
            values = setting.readings(tissue)
            size, turn = self._keys.noise * rng.standard_normal((2, *values.shape))
            return values * np.exp(size + 1j * np.where(lines > 0, turn, 0))

        measurements = measured(self._coefficients)
        reference = measured(setting.start) if self._keys.reference else None
        return replace(setting.scan, measurements=measurements, reference=reference)

    def truth(self) -> OpticalImage:
        """Return the tissue as an image."""
        canvas = self.setting.canvas
        return canvas.image(canvas.sampled(self._tissue))
