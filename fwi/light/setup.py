"""A scan's optodes on the body's mesh, with a model of light and the grid of the images."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.core.findings import Finding
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage
from fwi.errors import InputError, under
from fwi.light import body, verdict
from fwi.light.canvas import Canvas
from fwi.light.instrument import Instrument
from fwi.light.propagation.transport import Model
from fwi.light.settings import PARAMETERS, Optical, Tissue
from fwi.parallel.resources import gigabytes
from fwi.solve.named_arrays import named_arrays

MAP_NAMES = tuple(f"optical_{name}" for name in PARAMETERS)
"""The names that the parameters have in an image."""
# A Taylor test changes the light by about the usual tolerance, so it needs one this much smaller.
_STRICTNESS = 100.0


class Setting:
    """A scan's optodes on the body's mesh, with a model of light.

    Args:
        scan: The sources, detectors and frequencies.
        section: The body, its start and the model.
        spacing: The size of a simulation's cells, in m. A reconstruction has None.
        threads: The number of CPU threads.
        memory: The bytes that may be used.

    Attributes:
        start: The start's absorption and scattering in each cell, of shape (2, cells).
        memory: About how many bytes the light takes.
    """

    def __init__(
        self,
        scan: OpticalScan,
        section: Optical,
        spacing: float | None,
        threads: int,
        memory: float,
    ) -> None:
        self.scan, self.section, device = scan, section, CpuDevice(threads)
        self._threads, parts = threads, section.start.inclusions
        if spacing and section.simulate and section.simulate.tissue:
            parts += section.simulate.tissue.inclusions
        spacing = spacing or usual_spacing(section, scan)
        self.mesh = body.mesh_of(section.shape, spacing, scan.ndim, parts)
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

    @cached_property
    def precise_model(self) -> Model:
        """The same model in double precision and solved further, so that small changes show."""
        device = CpuDevice(self._threads, np.float64)
        return self.instrument.model(self.section, self.scan.anisotropy, device, _STRICTNESS)

    @cached_property
    def canvas(self) -> Canvas:
        """The regular grid on which images are shown."""
        return Canvas(self.mesh)

    @cached_property
    def start_pixels(self) -> np.ndarray:
        """The start's absorption and scattering on that grid, of shape (2, pixels)."""
        return self.canvas.sampled(self.section.start)

    def pixels_of(self, image: Any) -> np.ndarray:
        """Return the coefficients of an image or of a dictionary, of shape (2, pixels).

        An image on another grid is interpolated. A map that is not given is the start's.
        """
        canvas = self.canvas
        if isinstance(image, OpticalImage):
            maps = image.arrays
            if image.grid != canvas.grid:
                sampled = zip(MAP_NAMES, canvas.sampled(Tissue(image=image)))
                maps = {name: values for name, values in sampled if name in maps}
            image = maps
        given = named_arrays(image, MAP_NAMES, canvas.grid.shape)
        pixels = np.array([given.get(n, v).ravel() for n, v in zip(MAP_NAMES, self.start_pixels)])
        if pixels.min() <= 0:
            raise InputError(f"{' and '.join(MAP_NAMES)} must be above zero")
        return pixels

    def judge(self, tissue: np.ndarray) -> list[Finding]:
        """Return the doubts whether the model and the mesh suit a tissue."""
        return [
            *verdict.of_model(self.section, self.scan, tissue, self.mesh.spacing, self.mesh.size)
        ]

    def describe(self, purpose: str) -> str:
        """Return a sentence on the mesh, for the log and the plan. `purpose` is a verb."""
        mesh = self.mesh
        cells = f"{len(mesh.cells)} {'triangles' if mesh.ndim == 2 else 'tetrahedra'}"
        return f"To {purpose}, the body has {cells} of about {1e3 * mesh.spacing:.2g} mm."

    def time_solve(self) -> float:
        """Solve for one frequency, and return the seconds that all would take."""
        began = time.perf_counter()
        self.model(1.01 * self.start, self.scan.frequencies.max())
        return len(self.scan.frequencies) * (time.perf_counter() - began)

    def readings(self, tissue: np.ndarray) -> np.ndarray:
        """Return a tissue's measurements, with the axes (source, detector, frequency)."""
        return np.stack([self.model(tissue, f).readings for f in self.scan.frequencies], axis=-1)


def usual_spacing(section: Optical, scan: OpticalScan) -> float:
    """Return the size of a reconstruction's cells, in m. A mesh file ignores it."""
    return section.shape.spacing or (
        1.0 if section.shape.mesh else body.default_spacing(section.shape, section.start, scan)
    )
