"""`fwi doctor`: what is installed, and whether each GPU computes what the CPU does."""

import platform
import time
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from fwi.backend import host
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Device
from fwi.backend.select import count_gpus, open_gpu
from fwi.cli.table import format_table
from fwi.errors import InputError
from fwi.gradient.adjoint import AdjointSolver
from fwi.gradient.replay import Strategy
from fwi.model import arrays, phantoms, pulses
from fwi.model.grid import TimeAxis
from fwi.model.medium import PROPERTIES, WATER_SPEED
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.settings.units import gigabytes
from fwi.wave.clock import Clock
from fwi.wave.domain import ECONOMICAL, Domain
from fwi.wave.physics import Physics
from fwi.wave.solver import Setup

_LIBRARIES = (
    "kspace-fwi",
    "numpy",
    "scipy",
    "h5py",
    "pyfftw",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "distributed",
)
_TOLERANCE = 1e-3
# Between them they use every wave kernel: (dimensions, radius in cells, lossy, strategy).
CASES = {
    "2D, lossy": (2, 16, True, Strategy(slots=8)),
    "3D": (3, 8, False, Strategy("time_reversal", layer=4, slots=8)),
}


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"


def _solve(
    device: Device, ndim: int, cells: int, lossy: bool, how: Strategy
) -> tuple[np.ndarray, np.ndarray, float]:
    """Traces and gradients of two shots, and million cell-steps a second."""
    spacing, frequency, layout = 1e-3, 3e5, arrays.ring if ndim == 2 else arrays.bowl
    radius, axis = cells * spacing, TimeAxis(0, 5e-7, 3 * cells + 20)
    scan = Scan(layout(2, radius, 0.1), layout(9, radius, 0.4))
    domain = Domain.around(scan.box, spacing, WATER_SPEED, 1900, ECONOMICAL[ndim])
    clock = Clock.between(axis, domain, 0.7 * domain.nyquist, 0.85 * domain.nyquist)
    setup = Setup(domain, Physics(lossy, lossy, frequency), clock, scan)
    region = Region.ball(0.7 * radius, np.zeros(ndim)).near(scan.elements).mask(domain.grid)
    solver = AdjointSolver(device, setup, region, PROPERTIES[: 1 + 2 * lossy], how, shots=2)
    solver.load(
        phantoms.breast(ndim, 0.7 * radius, spacing, lossy=lossy).on(domain.grid, WATER_SPEED)
    )
    began = time.perf_counter()
    traces = solver.forward(np.eye(2)[..., None] * pulses.tone_burst(axis.times, frequency))
    speed = 2e-6 * domain.grid.cells * clock.steps / (time.perf_counter() - began)
    gradients = [np.array(list(shot.values())) for shot in solver.backward(traces)]
    return traces, np.stack(gradients, axis=1), speed


def _error(found: np.ndarray, wanted: np.ndarray) -> float:
    """The worst relative error along the first axis."""
    return float(np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, wanted)]))


def doctor() -> int:
    cpu = CpuDevice(host.usable_cores())
    print(
        format_table(
            [["Python", platform.python_version()], *([n, _version(n)] for n in _LIBRARIES)]
        )
    )
    print(
        f"\nCPU: {cpu.threads} threads, {cpu.instructions}, {gigabytes(host.usable_memory())} free"
    )
    try:
        gpus = count_gpus()
    except InputError as error:
        gpus = 0
        print(f"GPU: none, since {error}.")
    rows, healthy = [["device", "case", "traces", "gradient", "million cell-steps/s", ""]], True
    wanted = {name: _solve(cpu, *case) for name, case in CASES.items()}
    rows += [["cpu", name, "", "", f"{result[2]:.3g}", ""] for name, result in wanted.items()]
    for index in range(gpus):
        try:
            gpu = open_gpu(index)
            for name, case in CASES.items():
                traces, gradient, speed = _solve(gpu, *case)
                errors = _error(traces, wanted[name][0]), _error(gradient, wanted[name][1])
                agrees = all(error < _TOLERANCE for error in errors)
                verdict = "agrees with the CPU" if agrees else "DIFFERS FROM THE CPU"
                rows.append(
                    [gpu.name, name, *(f"{e:.1e}" for e in errors), f"{speed:.3g}", verdict]
                )
                healthy &= agrees
        except Exception as error:  # whatever a GPU raises is the diagnosis
            rows.append([f"cuda:{index}", "", "", "", "", f"FAILED: {error}"])
            healthy = False
    print("\n" + format_table(rows))
    return 0 if healthy else 1
