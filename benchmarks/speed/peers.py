"""fwi against j-Wave, Devito and Deepwave, each as coarse as 3 % of error in the traces allows.

The elements lie on a lattice that every grid shares, so that no solver has to interpolate.
"""

import argparse
import json
import os
import subprocess
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_erosion, map_coordinates

import fwi

TOLERANCE = 0.03
SETTINGS = Path(__file__).with_name("peers.json")
# The lattice's pitch, the box in pitches, the breast's radius, and the frequency.
PROBLEMS = {
    "2D": (0.012, (10, 10), 0.052, 400e3),
    "3D": (0.024, (5, 5, 3), 0.052, 130e3),
    "2D with density": (0.012, (10, 10), 0.052, 400e3),
    "clinical size": (0.012, (18, 18), 0.07, 750e3),
}
# The others are posed to Devito alone, which is by far the fastest peer.
FOR_ALL = ("2D", "3D")
VARIANTS: dict[str, list[Any]] = {
    "fwi": ["stored"],
    "devito": [12],  # orders 8 and 16 need finer grids
    "deepwave": [8],
    "jwave": [None],
}
NAMES = {"fwi": "fwi", "devito": "Devito", "deepwave": "Deepwave", "jwave": "j-Wave"}
LAYERS = (3, 4, 5, 6, 8, 10, 12, 16, 20, 28)
COURANTS = (0.6, 0.5, 0.4, 0.3, 0.24, 0.19, 0.15, 0.12, 0.09, 0.07, 0.05)


@dataclass(frozen=True)
class Setting:
    cells: int
    """Per pitch of the lattice."""
    courant: float
    """In water. fwi samples its traces at this step, and chooses its own."""
    layer: int
    variant: Any


@cache
def _problem(case: str) -> tuple[fwi.Medium, np.ndarray, np.ndarray, np.ndarray]:
    """The medium, the elements in pitches with the emitter first, times, and reference traces."""
    pitch, box, radius, frequency = PROBLEMS[case]
    ndim = len(box)
    breast = fwi.breast(ndim, radius, 1500 / frequency / 10, lossy="density" in case)
    breast = replace(breast, absorption=None)
    shift = pitch * np.array(box) * [0.5, 0.5, 0.9][:ndim]
    medium = replace(breast, grid=replace(breast.grid, origin=tuple(breast.grid.origin + shift)))
    nodes = np.argwhere(np.ones([n + 1 for n in box]))
    walls = (nodes == 0).any(axis=1) | (nodes[:, :2] == box[:2]).any(axis=1)
    if case == "clinical size":  # a ring, since no wave of a scanner grazes a wall for so long
        walls = np.abs(np.linalg.norm(nodes - box[0] / 2, axis=1) - box[0] / 2 + 0.25) < 0.3
    emitter = np.array([0, box[1] // 2, 2][:ndim])
    elements = np.vstack([emitter, nodes[walls & (np.linalg.norm(nodes - emitter, axis=1) > 1.5)]])
    duration = pitch * np.linalg.norm(elements - emitter, axis=1).max() / 1500 + 6 / frequency
    axis = fwi.TimeAxis(0, 1 / (8 * frequency), int(8 * frequency * duration))
    like = fwi.Scan(pitch * elements[:1], pitch * elements[1:], axis, _pulse(axis.times, frequency))
    reference = fwi.simulate(medium, like, medium.grid.spacing[0], compute=fwi.Compute("cpu"))
    return medium, elements, axis.times, reference.recorded[0].T


def _pulse(times: np.ndarray, frequency: float) -> np.ndarray:
    return fwi.tone_burst(times, frequency, 3)


def _error(found: np.ndarray, wanted: np.ndarray) -> float:
    """Each solver has its own units."""
    found = found * abs(np.vdot(found, wanted)) / np.vdot(found, found)
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def _gradient_error(found: np.ndarray, inside: np.ndarray, fine: np.ndarray) -> float:
    places = np.argwhere(inside) * (len(fine) - 1) / (len(found) - 1)
    return _error(found[inside], map_coordinates(fine, places.T, order=5))


class Runner:
    """A solver in a process of its own, held to its share of the cores."""

    def __init__(self, name: str, threads: int, arguments: argparse.Namespace) -> None:
        self._folder, self._device, self._threads = arguments.output, arguments.device, threads
        environment = os.environ | {
            "OMP_NUM_THREADS": str(threads),
            "DEVITO_LANGUAGE": "openmp" if threads > 1 else "C",
            "DEVITO_LOGGING": "ERROR",
            "JAX_PLATFORMS": arguments.device,
        }
        self._process = subprocess.Popen(
            [
                sys.executable if name.startswith("fwi") else arguments.python,
                "-m",
                "benchmarks.speed.solvers",
                name,
            ],
            cwd=Path(__file__).parents[2],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        if not arguments.tune:
            os.sched_setaffinity(self._process.pid, sorted(os.sched_getaffinity(0))[:threads])

    def __call__(self, case: str, setting: Setting, task: str) -> dict[str, Any]:
        pitch, box, _, frequency = PROBLEMS[case]
        medium, elements, times, wanted = _problem(case)
        spacing, cells, ndim = pitch / setting.cells, setting.cells, len(box)
        grid = fwi.Grid(tuple(n * cells + 1 for n in box), (spacing,) * ndim, (0.0,) * ndim)
        step = setting.courant * spacing / 1500
        steps = step * np.arange(int(times[-1] / step) + 3)
        path = (self._folder / f"problem-{self._process.pid}.npz").absolute()
        here = medium.on(grid, 1500)
        region = fwi.Medium(medium.grid, 1.0 + medium.mask).on(grid, 1.0).sound_speed > 1.2
        np.savez(
            path,
            speed=here.sound_speed,
            density=np.zeros(0) if here.density is None else here.density,
            region=region,
            emitter=cells * elements[0],
            receivers=cells * elements[1:],
            pulse=_pulse(steps, frequency),
            spacing=spacing,
            step=step,
            frequency=frequency,
            interval=1 / (3.6 * frequency),  # of the fields that a gradient correlates
        )
        request = {"file": str(path), "task": task, "ndim": ndim, **asdict(setting)}
        request |= {"threads": self._threads, "device": self._device}
        assert self._process.stdin and self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        answer = json.loads(self._process.stdout.readline())
        with np.load(path) as answers:
            traces, *gradient = (values.astype(float) for values in answers.values())
        path.unlink()
        if gradient:
            answer["gradient"] = gradient[0], binary_erosion(region, iterations=2)
        if not np.isfinite(traces).all():
            return answer | {"error": np.inf}
        found = CubicSpline(steps[: len(traces)], traces)(times)
        return answer | {"error": _error(np.sign(np.vdot(found, wanted)) * found, wanted)}

    def close(self) -> None:
        self._process.communicate()


def _tune(run: Runner, name: str, case: str) -> Setting:
    """From a setting that is accurate, take whichever coarser neighbour is, while it is cheaper."""
    pitch, box, _, frequency = PROBLEMS[case]
    errors: dict[str, float] = {}

    def error(setting: Setting) -> float:
        if repr(setting) not in errors:
            errors[repr(setting)] = run(case, setting, "shot")["error"]
            print(f"  {name}, {case}, {setting}: {errors[repr(setting)]:.2%}", flush=True)
        return errors[repr(setting)]

    def cost(setting: Setting) -> float:
        cells = np.prod([n * setting.cells + 2 * setting.layer for n in box])
        return float(cells * setting.cells / (1 if name == "fwi" else setting.courant))

    def moved(setting: Setting, key: str, finer: int) -> Setting:
        ladder = {"cells": range(2, 60), "courant": COURANTS, "layer": LAYERS}[key]
        index = ladder.index(getattr(setting, key)) + finer
        return replace(setting, **{key: ladder[min(max(index, 0), len(ladder) - 1)]})

    def gain(old: Setting, new: Setting) -> float:
        """The error that is lost per cost that is added, or the reverse."""
        return (error(old) ** 2 - error(new) ** 2) / np.log(cost(new) / cost(old))

    def neighbours(setting: Setting, finer: int) -> list[Setting]:
        others = (moved(setting, key, finer) for key in ("cells", "courant", "layer"))
        return [other for other in others if cost(other) != cost(setting)]

    best = []
    for variant in ["ring"] if (name, case) == ("fwi", "clinical size") else VARIANTS[name]:
        cells = round(pitch * frequency / 1500 * (3.8 if name in ("fwi", "jwave") else 5.5))
        setting = Setting(cells, {"deepwave": 0.15, "devito": 0.5}.get(name, 0.4), 8, variant)
        while error(setting) > TOLERANCE:
            setting = max(neighbours(setting, 1), key=partial(gain, setting))
        while within := [s for s in neighbours(setting, -1) if error(s) <= TOLERANCE]:
            setting = min(within, key=partial(gain, setting))
        best.append((min(run(case, setting, "shot")["seconds"] for _ in range(2)), setting))
    return min(best, key=lambda pair: pair[0])[1]


def _measure(
    settings: dict[str, Setting], case: str, task: str, threads: int, arguments: argparse.Namespace
) -> dict[str, dict]:
    with ExitStack() as stack:
        runners = {
            label: stack.enter_context(closing(Runner(label.split()[0], threads, arguments)))
            for label in settings
        }
        # The first round compiles.
        rounds = [{k: run(case, settings[k], task) for k, run in runners.items()} for _ in range(3)]
    return {
        label: rounds[-1][label] | {"seconds": min(r[label]["seconds"] for r in rounds)}
        for label in settings
    }


def peers(arguments: argparse.Namespace) -> None:
    """A shot and a gradient against the peers, in 2D and 3D, on one and two threads."""
    if not arguments.python:
        sys.exit("Give --python: that of an environment with `pip install jwave devito deepwave`.")
    for case in arguments.problems or PROBLEMS:
        for name in arguments.tune or ():
            with closing(Runner(name, 1, arguments)) as run:
                tuned = asdict(_tune(run, name, case))
            saved = json.loads(SETTINGS.read_text())
            saved[name][case] = tuned
            SETTINGS.write_text(json.dumps(saved) + "\n")
        if not arguments.tune:
            _compare(case, arguments)


def _compare(case: str, arguments: argparse.Namespace) -> None:
    saved = json.loads(SETTINGS.read_text())
    names = NAMES if case in FOR_ALL else ("fwi", "devito")
    settings = {name: Setting(**saved[name][case]) for name in names}
    with closing(Runner("fwi", 1, arguments)) as run:
        finer = Setting(2 * settings["fwi"].cells, 0.4, 28, "stored")
        fine = run(case, finer, "gradient")["gradient"][0]
    for task, threads in ("shot", 1), ("gradient", 1), ("gradient", 2):
        found = _measure(settings, case, task, threads, arguments)
        for name, result in found.items():
            ratio = result["seconds"] / found["fwi"]["seconds"]
            off = result["error"] if task == "shot" else _gradient_error(*result["gradient"], fine)
            print(
                f"{case}: {task:8} {threads} thread(s) {NAMES[name]:9}{result['seconds']:7.3f} s"
                f"{ratio:7.1f} x{result['bytes'] / 1e6:7.0f} MB{off:7.1%} off",
                flush=True,
            )


def frameworks(arguments: argparse.Namespace) -> None:
    """A gradient through PyTorch against Deepwave, and through JAX against j-Wave."""
    if not arguments.python:
        sys.exit("Give --python: that of an environment with `pip install jwave deepwave`.")
    saved = json.loads(SETTINGS.read_text())
    for case, (ours, peer) in product(FOR_ALL, [("fwi_torch", "deepwave"), ("fwi_jax", "jwave")]):
        own = Setting(**saved["fwi"][case])
        ways = (1, 1), (4, 4), (4, 1)
        settings = {f"{ours} {n} shot(s), batch {b}": replace(own, variant=(n, b)) for n, b in ways}
        settings[peer] = Setting(**saved[peer][case])
        found = _measure(settings, case, "gradient", arguments.threads, arguments)
        for label, result in found.items():
            seconds = result["seconds"] / (1 if label == peer else settings[label].variant[0])
            print(
                f"{case} {NAMES.get(label, label):30}{seconds:7.3f} s a shot"
                f"{found[peer]['seconds'] / seconds:7.1f} x{result['bytes'] / 1e6:7.0f} MB"
                f"{result['error']:7.1%} off",
                flush=True,
            )
