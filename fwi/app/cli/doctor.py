"""`fwi doctor`: what is installed, and whether each GPU computes what the CPU does."""

import platform
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version

import numpy as np

from fwi.app.cli import trials
from fwi.app.cli.table import format_table
from fwi.backend import host
from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Device
from fwi.backend.select import NoGpu, count_gpus, open_gpu
from fwi.backend.threads import host_threads
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes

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
_AGREES, _RUNS = "agrees with the CPU", "runs"
Rows = list[list[str]]


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"


def _failure(error: Exception) -> str:
    return f"FAILED: {error}" if isinstance(error, InputError) else f"FAILED: {error!r}"


def _compared(gpu: Device, wanted: dict[str, list[np.ndarray]]) -> Iterator[list[str]]:
    for name, trial in trials.TRIALS.items():
        try:
            pairs = zip(trial(gpu), wanted[name], strict=True)
            error = np.max([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])
            verdict = _AGREES if error < _TOLERANCE else "DIFFERS FROM THE CPU"
            yield [gpu.name, name, f"{error:.1e}", verdict]
        except Exception as fault:  # whatever a GPU raises is the diagnosis
            yield [gpu.name, name, "", _failure(fault)]


def _timed(device: Device, label: str, problems: dict[str, trials.Breast]) -> Iterator[list[str]]:
    for name, problem in problems.items():
        device.release()
        try:
            setup, forward, backward = problem.seconds(device)
        except InputError:
            yield [label, name, "", "", "", "", "too little memory"]
            continue
        grid, steps = setup.domain.grid, setup.clock.steps
        speed = 1e-6 * problem.shots * grid.cells * steps / forward
        figures = (f"{seconds:.3g}" for seconds in (forward, forward + backward))
        yield [label, name, " x ".join(map(str, grid.shape)), str(steps), *figures, f"{speed:.0f}"]


def _gpu_rows(
    index: int, wanted: dict[str, list[np.ndarray]], benchmark: bool
) -> tuple[Rows, Rows]:
    """Return a GPU's verdicts; and its speeds, if they are wanted and it is healthy."""
    checks, speeds = Rows(), Rows()
    try:
        gpu = open_gpu(index)
        print(f"GPU {gpu}")
        checks += _compared(gpu, wanted)
        if benchmark and all(row[-1] == _AGREES for row in checks):
            speeds += _timed(gpu, f"cuda:{index}", trials.BENCHMARKS | trials.GPU_BENCHMARKS)
            speeds += _timed(open_gpu(index, False), f"cuda:{index}, no graphs", trials.BENCHMARKS)
        gpu.release()
    except Exception as error:
        checks.append([f"cuda:{index}", "", "", _failure(error)])
    return checks, speeds


def doctor(benchmark: bool = False) -> int:
    """Print the report. Return 1 if CUDA is there but does not start, or a device fails a trial."""
    cpu, memory = CpuDevice(host.usable_cores()), gigabytes(host.usable_memory())
    versions = [[name, _version(name)] for name in _LIBRARIES]
    print(format_table([["Python", platform.python_version()], *versions]))
    print(f"\nCPU: {cpu.threads} threads, {cpu.instructions}, {memory} free, {platform.platform()}")
    try:
        gpus, is_healthy = count_gpus(), True
    except InputError as error:
        gpus, is_healthy = 0, isinstance(error, NoGpu)
        print(f"GPU: {'none' if is_healthy else 'FAILED'}, since {error}.")
    checks, speeds = Rows(), Rows()
    with host_threads(cpu.threads):
        wanted = {name: trial(cpu) for name, trial in trials.TRIALS.items()}
        for name, results in wanted.items():
            runs = all(np.isfinite(values).all() and values.any() for values in results)
            checks.append(["cpu", name, "", _RUNS if runs else "FAILED"])
        speeds += _timed(cpu, "cpu", trials.BENCHMARKS if benchmark else {})
        for index in range(gpus):
            for rows, more in zip((checks, speeds), _gpu_rows(index, wanted, benchmark)):
                rows += more
    print("\n" + format_table([["device", "case", "error", ""], *checks]))
    if benchmark:
        times = "forward (s)", "gradient (s)", "million cell-steps/s"
        print("\n" + format_table([["device", "case", "grid", "steps", *times], *speeds]))
    return 0 if is_healthy and all(row[-1] in (_AGREES, _RUNS) for row in checks) else 1
