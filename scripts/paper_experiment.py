"""The experiment of Lucka et al. at half its resolution: their recipe against our defaults.

    python scripts/paper_experiment.py [recipe] [defaults]

It takes hours on two cores. Started again, it resumes. It then prints the runs' figures,
and draws runs/paper_half/experiment.png.
"""

import argparse
import json
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from matplotlib.figure import Figure

import fwi
from fwi.app.runs.kind import read_outcome
from fwi.app.runs.kinds import KINDS
from fwi.app.runs.progress import logging_to
from fwi.core.computation import Progress

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "runs" / "paper_half"
SPACINGS = "2 mm", "1.4 mm", "1 mm"
COMMON = {"region": {"radius": "72 mm"}, "start": "water", "gradient": "time_reversal"}
# The paper's run on one GPU takes one shot an evaluation, which leaves nothing to a second worker.
RECIPE = {
    "variable": "squared_slowness",
    "batch": 1,
    "whitening": 0,
    "sharpening": 0,
    "regulariser": "none",
    "levels": [{"spacing": h, "evaluations": n} for h, n in zip(SPACINGS, (128, 128, 32))],
}
# Our default levels end on the same grid, and begin with two coarser ones.
RUNS = {"recipe": (RECIPE, 1), "defaults": ({}, 2)}


class Usage:
    """Processor time and peak resident memory of this process and its workers, summed."""

    def __init__(self) -> None:
        self.peak, self._seconds = 0.0, dict[int, float]()
        self._before = time.process_time()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def seconds(self) -> float:
        return sum(self._seconds.values()) - self._before

    def _watch(self) -> None:
        while True:
            with suppress(psutil.Error):
                family = [psutil.Process(), *psutil.Process().children(recursive=True)]
                self._seconds = self._seconds | {p.pid: sum(p.cpu_times()[:2]) for p in family}
                self.peak = max(self.peak, sum(p.memory_info().rss for p in family))
            time.sleep(1)


def invert(name: str, truth: fwi.Medium) -> None:
    """Notes the error after each iteration. The time that this takes is not counted."""
    (keys, workers), path, usage = RUNS[name], FOLDER / f"{name}.json", Usage()
    points = json.loads(path.read_text()) if path.exists() else []
    earlier = points[-1]["seconds"] if points else 0.0

    def note(progress: Progress) -> None:
        nonlocal earlier, points
        began, place = time.thread_time(), [progress.level, progress.evaluations]
        found = {"place": place, "seconds": earlier + usage.seconds, "memory": usage.peak}
        found["error"] = fwi.compare(progress.image, truth)["sound_speed"]
        points = [*(point for point in points if point["place"] < place), found]
        path.write_text(json.dumps(points))
        earlier -= time.thread_time() - began

    compute = {"device": "cpu", "workers": workers, "threads": workers}
    files = {"scan": FOLDER / "scan/scan.h5", "truth": FOLDER / "scan/truth.h5"}
    fwi.run(**files, output=FOLDER / name, invert=COMMON | keys, compute=compute, callback=note)


def curve(name: str, outcome: fwi.Result) -> np.ndarray:
    """(work, error, processor hours, memory) by iteration. Work is cells x steps x shots."""
    levels = outcome.summary["levels"]
    costs = [np.prod(level["shape"]) * level["steps"] * level["batch"] / 1e9 for level in levels]
    before = np.cumsum([0, *(cost * level["evaluations"] for cost, level in zip(costs, levels))])
    rows = []
    for point in json.loads((FOLDER / f"{name}.json").read_text()):
        index, evaluations = point["place"]
        work = before[index] + costs[index] * evaluations
        rows.append([work, point["error"], point["seconds"] / 3600, point["memory"]])
    return np.array(rows)


def report(truth: fwi.Medium) -> None:
    outcomes = {name: read_outcome(KINDS, FOLDER / name).result for name in RUNS}
    curves = {name: curve(name, outcome) for name, outcome in outcomes.items()}
    goal = curves["recipe"][:, 1].min()
    print(f"water: {fwi.compare(fwi.Medium.water(truth.grid), truth)['sound_speed']:.2f} m/s")
    for name, rows in curves.items():
        (work, error, hours, _), reached = rows[-1], rows[rows[:, 1] <= goal, 0]
        print(
            f"{name}: {error:.2f} m/s, {work:.0f} billion cell-steps, {hours:.2f} core-hours, "
            f"{rows[:, 3].max() / 1e9:.1f} GB; the recipe's least error, {goal:.2f} m/s, "
            + (f"at {reached[0]:.0f}" if reached.size else "is not reached")
        )
    images = {"truth": truth} | {name: outcome.image for name, outcome in outcomes.items()}
    draw(images, curves).savefig(FOLDER / "experiment.png", dpi=90)


def draw(images: dict[str, fwi.Medium], curves: dict[str, np.ndarray]) -> Figure:
    figure, grid = Figure((12, 4.5), layout="constrained"), images["truth"].grid
    titles = {"truth": "the truth", "recipe": "the paper's recipe", "defaults": "our defaults"}
    left, right = figure.subfigures(1, 2, width_ratios=(2.9, 1))
    panels = left.subplots(2, 3, sharex=True, sharey="row", height_ratios=(1.9, 1))
    x, y, z = (1e3 * axis for axis in grid.axes)
    for (above, below), (name, image) in zip(panels.T, images.items()):
        speed, shades = image.on(grid, 1500).sound_speed, {"vmin": 1440, "vmax": 1600}
        above.pcolormesh(x, y, speed[:, :, np.abs(z + 25).argmin()].T, cmap="magma", **shades)
        shown = below.pcolormesh(x, z, speed[:, len(y) // 2].T, cmap="magma", **shades)
        above.set(title=titles[name], aspect=1)
        below.set(xlabel="x (mm)", aspect=1)
    panels[0, 0].set_ylabel("y (mm), at z = -25 mm")
    panels[1, 0].set_ylabel("z (mm), at y = 0")
    left.colorbar(shown, ax=panels, label="sound speed (m/s)", shrink=0.8)
    axes = right.subplots()
    for name, rows in curves.items():
        axes.plot(rows[:, 0], rows[:, 1], label=titles[name])
    axes.set(xlabel="work (billion cell-steps)", ylabel="RMSE (m/s)")
    axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("runs", nargs="*", default=[*RUNS], metavar="recipe|defaults")
    names = parser.parse_args().runs
    if not set(names) <= set(RUNS):
        parser.error(f"the runs are {' and '.join(RUNS)}")
    with logging_to(None):
        if not (FOLDER / "scan/summary.json").exists():
            fwi.run(ROOT / "configs/studies/paper_scan.yaml")
        truth = fwi.read_image(FOLDER / "scan/truth.h5")
        for name in names:
            invert(name, truth)
    if all((FOLDER / name / "checkpoint.h5").exists() for name in RUNS):
        report(truth)


if __name__ == "__main__":
    main()
