"""A stack, slice by slice. The middle slice goes first, and the others follow outwards."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import fingerprint
from fwi.app.runs.kind import Inputs, Kind
from fwi.app.runs.kinds import volume
from fwi.app.runs.kinds.reflection import given_medium
from fwi.app.runs.kinds.slices import LaterSlices, Slice
from fwi.calibration.preparation import CalibratedScan
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding, FindingKind
from fwi.core.scan import Scan
from fwi.core.stack import plane_at, split
from fwi.errors import InputError, under
from fwi.io.images import load_medium
from fwi.io.scans import load_scan
from fwi.io.slices import Slices
from fwi.io.sources import ScanSource
from fwi.parallel.workers import Layout
from fwi.ultrasound.inversion import Guide
from fwi.ultrasound.slope import of_slope

log = logging.getLogger(__name__)

_UNKNOWN_PITCH = 1e-3
# Each later slice takes about this share of the first slice's work.
_LATER_SHARE = 0.5

UNKNOWN_HEIGHTS = FindingKind(
    "unknown_heights",
    message="Nothing gives the heights of the slices, so the volume has them 1 mm apart, in their "
    "order.",
    remedy="Give scan.pitch or scan.heights and run again, which inverts nothing anew. If they are "
    "not slices, choose one with scan.frames.",
    meaning="The scan is a [stack](stacks.md), and neither its files nor the config say where its "
    "slices lie.",
)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The slices' heights, and the number of the first. Each slice has its own checkpoints."""

    heights: np.ndarray
    first: int


def with_stack_chosen(config: Config) -> Config:
    """Return the config with `stack: slices`, if that is the default for its scan."""
    if config.stack or not config.images:
        return config
    if isinstance(config.scan, ScanSource):
        with under("scan"):
            is_stack = len(Slices.of(config.scan).sources) > 1
    else:
        is_stack = bool(not config.scan and config.simulate and config.simulate.is_stack)
    return replace(config, stack="slices") if is_stack else config


class Stack(Computation):
    """The runs of all slices, which share the first one's calibration."""

    def __init__(self, inputs: Inputs) -> None:
        config, self._workers = inputs.config, inputs.workers
        _check_truth(config)
        with under("scan"):
            scans, heights = _split(inputs.earlier.scan if inputs.earlier else config.scan)
        self._findings = [UNKNOWN_HEIGHTS()] if heights is None else []
        self._heights = _UNKNOWN_PITCH * np.arange(len(scans)) if heights is None else heights
        self.slices = _slices(config, scans, self._heights)
        self._first = self.slices[len(scans) // 2]
        self._first_tasks = self._first.tasks(self._workers, Guide())
        self._done, self._share = set[int](), 0.0

    @property
    def scan(self) -> Scan:
        """The first slice's scan."""
        return self._first_tasks[0].computation.scan

    @property
    def findings(self) -> list[Finding]:
        return self._findings

    @property
    def share_done(self) -> float:
        return (len(self._done) + self._share) / len(self.slices)

    def forecast(self) -> Iterator[Estimate | str]:
        count, workers = len(self.slices), self._workers.count
        rounds = -(-(count - 1) // workers)
        for part in (part for task in self._first_tasks for part in task.forecast()):
            if isinstance(part, Estimate) and part.time_steps:
                reading = part.reading_seconds
                solving = (1 + _LATER_SHARE * rounds * workers) * (part.seconds - reading)
                part = replace(part, seconds=solving + (1 + rounds) * reading)
            elif isinstance(part, Estimate) and part.name == "reflection":
                part = replace(part, seconds=count * part.seconds)
            yield part
        yield f"The times are for all {count} slices, and the rest is of slice {self._first.index}."

    def steps(self) -> Steps:
        first, workers = self._first, self._workers
        yield from self._follow(first.index, first.run(self._first_tasks))
        later = LaterSlices.after(first, self._calibrated, self.slices, workers)
        while wave := self._next_wave():
            if len(wave) == 1:
                yield from self._follow(wave[0][0], later.steps(*wave[0], workers))
                continue
            log.info("Slices %s, side by side.", ", ".join(str(index) for index, _ in wave))
            workers.release()
            workers.install(later, Layout(1, 1))
            for index in workers.map(None, wave):
                self._done.add(index)
                yield Progress(f"slice {index} is done")

    def conclude(self) -> None:
        if (
            self._calibrated
            and self._first.config.invert
            and self.is_complete
            and not self.findings
        ):
            images = [load_medium(one.config.output / files.IMAGE) for one in self.slices]
            self._findings = [*of_slope(self._calibrated, images, self._heights)]

    def snapshot(self) -> Snapshot:
        return Snapshot(self._heights, self._first.index)

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        """Each slice goes on from its own checkpoints, and the heights are read anew."""

    @property
    def _calibrated(self) -> CalibratedScan | None:
        inversion_or_imaging: Any = self._first_tasks[0].computation
        return inversion_or_imaging.calibrated

    def _follow(self, index: int, steps: Steps) -> Steps:
        """Pass on the steps of one slice, and count them towards the whole."""
        log.info("Slice %d, at %.4g mm.", index, 1e3 * self._heights[index])
        with closing(steps):
            for progress in steps:
                self._share = max(self._share, progress.share)
                yield replace(progress, note=f"slice {index}, {progress.note}")
        self._done, self._share = self._done | {index}, 0.0

    def _next_wave(self) -> list[tuple[int, int]]:
        """Choose a slice for each worker, and pair it with the nearest one that is done.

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


def _check_truth(config: Config) -> None:
    if isinstance(config.truth, Path):
        with under("truth"):
            load_medium(config.truth)


def _split(source: Any) -> tuple[list[Any], np.ndarray | None]:
    """Return each slice's scan or its source, and their heights if those are known."""
    if isinstance(source, ScanSource) and len((given := Slices.of(source)).sources) > 1:
        for index, one in enumerate(given.sources):
            if load_scan(one).ndim != 2:
                raise InputError(f"slice {index} is a 3D scan, but a stack's must be 2D")
        return given.sources, given.heights
    return split(load_scan(source))


def _slices(config: Config, scans: list[Any], heights: np.ndarray) -> list[Slice]:
    medium, slices = given_medium(config), []
    for index, (scan, height) in enumerate(zip(scans, heights)):
        reflection, output = config.reflection, files.of_slice(config.output, index)
        if reflection and medium:
            reflection = replace(reflection, medium=plane_at(medium, height))
        unset: dict[str, Any] = dict.fromkeys(("truth", "stack", "simulate"))
        own = replace(config, output=output, scan=scan, reflection=reflection, **unset)
        slices.append(Slice(index, own))
    return slices


STACK = Kind(
    name="stack",
    activity="Slicing",
    is_asked=lambda keys: keys.get("stack") == "slices",
    build=Stack,
    check=lambda config, _: _check_truth(config),
    fingerprint=lambda _, stack: fingerprint(slices=len(stack.slices)),
    snapshot=Snapshot,
    describe=volume.describe,
    save=volume.save,
    outputs=(*files.OF_INVERSION, files.REFLECTION, *files.NIFTI, files.SLICES),
)
