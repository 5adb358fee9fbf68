"""Run one study of configs/studies, print its table, and write its plot to runs/studies.

    python -m benchmarks.study configs/studies/optimisers.yaml

A study names the config that simulates its `scan`, the keys of `invert` that its runs share, and
perhaps `start`: the keys of a first inversion, from whose image they all go on. Each of its
`variants` changes some keys, or adds `noise`. Finished runs are kept, and not run again.
Errors are plotted against the solver's work, or with `x: evaluations` against those.
With `judged: true`, a new run also prints the share of its traces that have skipped a cycle.
"""

import argparse
import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fwi
from fwi.acoustics.gradient.replay import layer_of, reversal_box
from fwi.acoustics.simulation.scans import with_noise
from fwi.app.cli.assignments import load_config
from fwi.app.runs.driver import run_config
from fwi.io.yaml_file import parse_yaml
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Shot
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.stage import Stage

Curve = list[list[float]]
"""Points (x, y), and for an inversion the evaluations so far."""
WORK = "work (billion cell-steps)"


class Study:
    def __init__(self, path: Path, workers: Workers) -> None:
        self.keys, self._workers = parse_yaml(path.read_text()), workers
        self._source = path.parent / self.keys["scan"]
        self._config = load_config(self._source)
        self.folder = self._config.output
        if not (self.folder / "summary.json").exists():
            run_config(self._config, self._source, restart=False)
        self._truth = fwi.read_image(self.folder / "truth.h5")

    def _kept(self, suffix: str, *inputs: Any) -> Path:
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return self.folder / f"{digest[:16]}.{suffix}"

    def _reconstruction(
        self, keys: dict[str, Any], seed: int, first: bool = False
    ) -> Reconstruction:
        keys, scan = self.keys.get("invert", {}) | keys, fwi.read_scan(self.folder / "scan.h5")
        if noise := keys.pop("noise", None):
            scan = replace(scan, traces=np.asarray(with_noise(scan.recorded, noise, (seed,))))
        settings = fwi.Settings.of(keys | {"seed": seed}, self.folder)
        if "start" in self.keys and not first:
            settings = replace(settings, start=self._start)
        return Reconstruction(Intake.of(scan, settings, self._workers))

    @cached_property
    def _start(self) -> fwi.Medium:
        path = self._kept("h5", self.keys.get("invert", {}) | self.keys["start"])
        if not path.exists():
            run = self._reconstruction(self.keys["start"], 0, first=True)
            list(run.run())
            fwi.write_image(path, run.history.image)
        return fwi.read_image(path)

    def _stage(self, keys: dict[str, Any]) -> Stage:
        run = self._reconstruction(keys, 0)
        list(run.run())
        assert run.stage is not None
        return run.stage

    def _gradient(self, stage: Stage, shots: list[Shot]) -> list[np.ndarray]:
        return [g for _, g in self._workers.map((stage.optimiser.x, True), shots)]

    def curve(self, keys: dict[str, Any], seed: int) -> Curve:
        kind: Callable[..., Curve] = getattr(self, self.keys.get("kind", "convergence"))
        merged = self.keys.get("invert", {}) | keys
        path = self._kept("json", kind.__name__, merged, self.keys.get("start"), seed)
        if not path.exists():
            path.write_text(json.dumps(kind(keys, seed)))
        return json.loads(path.read_text())

    def convergence(self, keys: dict[str, Any], seed: int) -> Curve:
        """The image's error after each iteration."""
        run, curve = self._reconstruction(keys, seed), []
        for _ in filter(None, run.run()):
            work = sum(r.wave_solves * r.steps * np.prod(r.shape) for r in run.history.records)
            error = fwi.compare(run.history.image, self._truth)["sound_speed"]
            curve.append([work / 1e9, error, sum(r.evaluations for r in run.history.records)])
        if self.keys.get("judged"):
            run.conclude()
            print(
                f"{keys}, seed {seed}: {100 * run.snapshot().fit.skipped:.0f} % of traces skipped"
            )
        return curve

    def layers(self, keys: dict[str, Any], seed: int) -> Curve:
        """One emitter's gradient against the stored one, over the memory of the recording."""
        shots = [Shot.single(np.random.default_rng(seed).integers(len(self._emitters)))]
        stage = self._stage(keys | {"gradient": "stored"})
        (exact,), region, curve = self._gradient(stage, shots), stage.plan.unknowns.region, []
        for layer in (1, 2, 4, 8):
            stage = self._stage(keys | {"gradient": {"method": "time_reversal", "layer": layer}})
            cells = layer_of(reversal_box(region, layer)[1], layer).sum()
            share = 100 * (2 * cells) / (4 * region.sum())
            curve.append([share, _percent(self._gradient(stage, shots)[0], exact)])
        return curve

    def estimates(self, keys: dict[str, Any], seed: int) -> Curve:
        """The mean of 1, 2, 4 or 8 shots against the gradient of all emitters."""
        path = self._kept("npy", self.keys["invert"], self.keys["start"])
        if not path.exists():
            every = [Shot.single(emitter) for emitter in range(len(self._emitters))]
            np.save(path, sum(self._gradient(self._stage({}), every)))
        plain = self._stage({}).plan.steps
        stage = self._stage(keys)
        cost = stage.plan.steps / plain
        counts = [n for n in (1, 2, 4, 8) if n * cost < 10]
        shots = replace(stage.problem.encoding, batch=counts[-1]).draw(
            stage.waves.pool, np.random.default_rng(seed)
        )
        found = self._gradient(stage, shots)
        return [[n * cost, _percent(np.mean(found[:n], axis=0), np.load(path))] for n in counts]

    @cached_property
    def _emitters(self) -> np.ndarray:
        return fwi.read_scan(self.folder / "scan.h5").emitters


AXES = {
    "convergence": (WORK, "RMSE (m/s)"),
    "layers": ("recording (% of the region's field at every step)", "gradient error (%)"),
    "estimates": ("cost (single-emitter gradients)", "gradient error (%)"),
}


def _percent(found: np.ndarray, wanted: np.ndarray) -> float:
    return float(100 * np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def _report(study: Study, curves: dict[str, np.ndarray], path: Path) -> None:
    """`curves` are (seeds, points, values). A band spans the seeds."""
    kind, figure = study.keys.get("kind", "convergence"), Figure((5.2, 3.7), layout="constrained")
    axes, goal = figure.subplots(), next(iter(curves.values()))[:, -1, 1].mean()
    for name, runs in curves.items():
        x, y = runs.mean(axis=0).T[[2 if "x" in study.keys else 0, 1]]
        axes.plot(x, y, "-" if kind == "convergence" else "o-", label=name)
        axes.fill_between(x, runs[..., 1].min(axis=0), runs[..., 1].max(axis=0), alpha=0.2)
        if kind == "convergence":
            ends, reached = runs[:, -1, 1], x[y <= goal * (1 + 1e-9)]
            match = f"the first variant's error at {reached[0]:.3g}" if reached.size else "behind"
            spread = f"{ends.min():.2f} to {ends.max():.2f}"
            print(f"{name:36}{y[-1]:6.2f} ({spread}) at {x[-1]:.3g}; {match}")
        else:
            print(f"{name:36}" + "; ".join(f"{b:.3g} % at {a:.3g}" for a, b in zip(x, y)))
    if kind != "convergence":
        axes.set(xscale="log", yscale="log")
    axes.set(xlabel=study.keys.get("x", AXES[kind][0]), ylabel=AXES[kind][1])
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    with open_workers(fwi.Compute(threads=arguments.threads)) as workers:
        study = Study(arguments.study, workers)
        curves = {
            name: np.array(list(map(partial(study.curve, keys), range(arguments.seeds))))
            for name, keys in study.keys["variants"].items()
        }
    _report(study, curves, study.folder.parent / f"{arguments.study.stem}.png")


if __name__ == "__main__":
    main()
