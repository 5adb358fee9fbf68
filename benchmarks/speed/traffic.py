"""What a step asks of a GPU, counted from the launches that the CUDA back end would make."""

import argparse
from collections import Counter
from typing import Any

import numpy as np

import fwi
from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.propagator import Propagator
from fwi.acoustics.wave.stencil import BLOCK, STRIP, Stencil
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Buffer, Device, Launch, Transforms
from fwi.backend.library_fft import LibraryTransforms

PML = 6


class Counting(CpuDevice):
    """Runs nothing. An array counts once if it is read and once more if it is written."""

    layered_step, is_gpu = Device.layered_step, True

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.launches, self.bytes = Counter[str](), Counter[str]()
        self._field = 4 * np.prod(shape)
        # The share of cells on which kernels/step.h runs the layer's code.
        self._tissue = 2 / 3 * np.pi * (shape[0] / 2 - 12) ** 3 / np.prod(shape)
        self._layer = 1 - np.prod(1 - np.array([2 * (PML + 1)] * 2 + [32]) / shape)

    def note(self, name: str, size: float) -> Launch:
        def launch(*step: int) -> None:
            self.launches[name] += 1
            self.bytes[name] += int(size)

        return launch

    def kernel(self, name: str, extent: tuple[int, ...], *arguments: Any) -> Launch:
        arrays = [a for a in arguments if isinstance(a, np.ndarray)]
        size = sum(a.nbytes for a in arrays)
        if name == "relax_layer":  # two fields in, three psi in and out
            size = 8 * self._layer * self._field
        elif name == "advance":  # four fields and three psi in, one field out
            size = (5 + 3 * self._layer) * self._field
        elif name == "add_tissue":  # seven fields in and five out, if tissue fills the bowl
            size = 12 * self._tissue * self._field
        elif name == "sample_parts":  # each strip's cells and its entries in the tables
            size = len(arrays[-2]) * (4 * STRIP + 16) + arrays[0].nbytes
        elif name == "inject":  # each block in and out, and each piece's entries
            size = len(arrays[3]) * (8 * BLOCK + 12) + 12 * len(arrays[-2])
        elif name == "subtract_weighted" or (name == "multiply_spectrum" and arguments[4]):
            size += arrays[0].nbytes
        return self.note(name, size)

    def transforms(self, shots: int, shape: tuple[int, ...]) -> Transforms:
        note = self.note

        class Counted(LibraryTransforms):
            def _forward(self, field: Buffer, spectrum: Buffer) -> Launch:
                return note("cuFFT", field.nbytes + spectrum.nbytes)

            def _inverse(self, spectrum: Buffer, field: Buffer) -> Launch:
                return self._forward(field, spectrum)

        return Counted(self, shots, shape)


def traffic(arguments: argparse.Namespace) -> None:
    """Launches and bytes of a 3D step on a GPU, by counting."""
    shape = tuple(arguments.shape)
    grid = fwi.Grid(shape, (1.0,) * 3, (-shape[0] / 2, -shape[1] / 2, 8.0 - shape[2]))
    stencil = Stencil.at(grid, fwi.bowl(1024, shape[0] / 2 - 12))
    cases = {
        "lossless": Physics(),
        "local density and absorption": Physics(True, True, 1e3, True, True),
        "spectral absorption": Physics(False, True),
        "spectral density and absorption": Physics(True, True),
    }
    for name, physics in cases.items():
        device = Counting(shape)
        workspace = Workspace(device, Domain(grid, 3e-4, 1500, PML), physics)
        Propagator(workspace, 1, stencil, stencil).run()
        parts = ", ".join(f"{kernel} {n / grid.cells:.1f}" for kernel, n in device.bytes.items())
        total = device.bytes.total() / grid.cells
        print(f"{name}: {device.launches.total()} launches, {total:.1f} bytes a voxel ({parts})")
