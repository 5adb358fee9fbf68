"""A stack, slice by slice. The middle slice goes first, and the others follow outwards."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.acoustics.wave.water import scan_of_water
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.inverting import UNGUIDED
from fwi.app.runs.outcome import Outcome
from fwi.app.runs.reflecting import medium_of
from fwi.app.runs.slicing import Following, Slice
from fwi.app.runs.task import Progress, Saved, Steps, Task, Timed, Work
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.stack import plane_at, split
from fwi.errors import InputError, under
from fwi.io.export import exports, write_exports
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import load_scan
from fwi.io.image_file import write_image
from fwi.io.slices import Slices
from fwi.io.sources import ScanSource
from fwi.parallel.workers import Layout, Workers
from fwi.ultrasound.slope import of_slope

log = logging.getLogger(__name__)

_UNKNOWN_PITCH = 1e-3
_NO_HEIGHTS = (
    "Nothing gives the heights of the slices, so the volume has them 1 mm apart, in their order. "
    "Give scan.pitch or scan.heights and run again, which inverts nothing anew. If they are not "
    "slices, choose one with scan.frames."
)
# Of the first slice's work: about what each of the others takes.
_FOLLOWING_SHARE = 0.5


def is_sliced(config: Config) -> bool:
    if config.stack:
        return config.stack == "slices"
    if isinstance(config.scan, ScanSource):
        with under("scan"):
            return len(Slices.of(config.scan).sources) > 1
    return bool(not config.scan and config.simulate and config.simulate.is_stack)


class Stacking(Task):
    NAME, ACTIVITY = "stack", "Slicing"
    FILES = (*files.OF_INVERSION, files.REFLECTION, *files.NIFTI, files.SLICES)

    def __init__(self, config: Config, workers: Workers, simulated: Scan | None) -> None:
        super().__init__(replace(config, stack="slices"), workers)
        began, self._simulated, self._done = time.perf_counter(), simulated, set[int]()
        self._share, self._warnings = 0.0, list[str]()
        if isinstance(config.truth, Path):
            with under("truth"):
                load_medium(config.truth)
        if config.scan:
            self._prepare(config.scan)
        self.set_up = time.perf_counter() - began

    @property
    def scan(self) -> Scan:
        """The first slice's."""
        return self._tasks[0].scan

    def forecast(self) -> Iterator[Work | Timed | str]:
        if not self.config.scan and self._simulated:
            self._prepare(scan_of_water(self._simulated))
        others = len(self._slices) - 1
        rounds, count = -(-others // self._workers.count), self._workers.count
        times = 1 + _FOLLOWING_SHARE * rounds * count
        for work in (work for task in self._tasks for work in task.forecast()):
            if isinstance(work, Work):
                work = replace(work, runs=times * work.runs, beside=(1 + rounds) * work.beside)
            elif isinstance(work, Timed) and work.name == "reflection":
                work = replace(work, seconds=(1 + others) * work.seconds)
            yield work
        yield from (f"warning: {warning}" for warning in self._warnings)
        yield f"The times are for all {1 + others} slices, and the rest is of slice {self._first}."

    def open(self, earlier: Any) -> Fingerprint:
        """Each slice also checks its own."""
        if not self.config.scan:
            self._prepare(earlier)
        return fingerprint(slices=len(self._slices))

    def resume(self, saved: Saved | None) -> bool:
        return False

    def share_done(self) -> float:
        return (len(self._done) + self._share) / len(self._slices)

    def steps(self) -> Steps:
        first, workers = self._slices[self._first], self._workers
        for warning in self._warnings:
            log.warning("%s", warning)
        yield from self._shown(first.index, first.carried_out(self._tasks))
        following = Following.after(first, self._tasks[0].prepared, self._slices, workers)
        while wave := self._wave():
            if len(wave) == 1:
                yield from self._shown(wave[0][0], following.steps(*wave[0], workers))
                continue
            log.info("Slices %s, side by side.", ", ".join(str(index) for index, _ in wave))
            workers.release()
            workers.install(following, Layout(1, 1))
            for index in workers.map(None, wave):
                self._done.add(index)
                yield Progress(f"slice {index} is done")

    def snapshot(self) -> dict[str, Any]:
        return {"heights": self._heights, "first": self._first, "warnings": self._warnings}

    def conclude(self) -> None:
        prepared = self._tasks[0].prepared
        if prepared and self.config.invert and self.share_done() == 1 and not self._warnings:
            images = [load_medium(one.config.output / files.IMAGE) for one in self._slices]
            self._warnings = [*map(str, of_slope(prepared, images, self._heights))]
            for warning in self._warnings:
                log.warning("%s", warning)

    def finish(self) -> None:
        folder = self.config.output
        outcome = Outcome.read(folder, self.config.truth)
        for name in files.NIFTI:
            (folder / name).unlink(missing_ok=True)
        if isinstance(outcome.image, Medium):
            write_image(folder / files.IMAGE, outcome.image, outcome.spread)
            write_exports(exports(folder / files.IMAGE_NIFTI, outcome.image))
        if outcome.reflection:
            write_image(folder / files.REFLECTION, outcome.reflection)
            write_exports(exports(folder / files.REFLECTION_NIFTI, outcome.reflection))

    def _shown(self, index: int, steps: Steps) -> Steps:
        log.info("Slice %d, at %.4g mm.", index, 1e3 * self._heights[index])
        with closing(steps):
            for progress in steps:
                self._share = max(self._share, progress.share)
                yield replace(progress, note=f"slice {index}, {progress.note}")
        self._done, self._share = self._done | {index}, 0.0

    def _wave(self) -> list[tuple[int, int]]:
        """A slice for each worker, with the nearest one that is done.

        Two go on outwards. Any more start in the widest gaps, so as to have neighbours later.
        """
        apart, wave = np.abs(self._heights[:, None] - self._heights), list[int]()
        done = sorted(self._done)
        rest = [index for index in range(len(apart)) if index not in self._done]
        ranks = self._heights.argsort().argsort()
        while rest and len(wave) < self._workers.count:
            beside = [i for i in rest if np.abs(ranks[done] - ranks[i]).min() == 1]
            furthest = max(rest, key=lambda i: apart[i, done + wave].min())
            wave.append(beside[0] if beside else furthest)
            rest.remove(wave[-1])
        return [(index, done[apart[index, done].argmin()]) for index in wave]

    def _prepare(self, source: ScanSource | Scan) -> None:
        config, scans, heights = self.config, list[Any](), None
        with under("scan"):
            if isinstance(source, ScanSource) and len((given := Slices.of(source)).sources) > 1:
                scans, heights = given.sources, given.heights
                for index, one in enumerate(scans):
                    if load_scan(one).ndim != 2:
                        raise InputError(f"slice {index} is a 3D scan, but a stack's must be 2D")
            else:
                scans, heights = split(load_scan(source))
        self._warnings = [_NO_HEIGHTS] * (heights is None)
        self._heights = _UNKNOWN_PITCH * np.arange(len(scans)) if heights is None else heights
        medium = config.reflection and medium_of(config.reflection.medium)
        self._slices = []
        for index, (scan, height) in enumerate(zip(scans, self._heights)):
            reflection = config.reflection
            if reflection and medium:
                reflection = replace(reflection, medium=plane_at(medium, height))
            own: dict[str, Any] = {
                "output": files.of_slice(config.output, index),
                "reflection": reflection,
            }
            own |= {"scan": scan} | dict.fromkeys(("truth", "stack", "simulate"))
            self._slices.append(Slice(index, replace(config, **own)))
        self._first = len(scans) // 2
        self._tasks = self._slices[self._first].tasks(self._workers, UNGUIDED)
