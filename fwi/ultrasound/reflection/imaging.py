"""A whole reflection image, view by view."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fwi.calibration import verdict
from fwi.calibration.preparation import CalibratedScan, prepare
from fwi.calibration.processing import Processing
from fwi.calibration.sharing import Shared
from fwi.calibration.summary import log_calibration, summarise
from fwi.core.arrays import front_of
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import Medium
from fwi.core.reflection import ReflectionImage
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Layout, Workers
from fwi.ultrasound.reflection.echoes import Echoes, check_has_echoes
from fwi.ultrasound.reflection.scene import Scene
from fwi.ultrasound.reflection.settings import Reflection
from fwi.ultrasound.reflection.summing import Summing, seconds_of

log = logging.getLogger(__name__)

# A pixel with under this share of the usual weight is not raised to the brightness of the others.
_LEAST_WEIGHT = 0.3
_UNHEARD_SHARE = 0.25

UNCALIBRATED_REFLECTION = FindingKind(
    "uncalibrated_reflection",
    message="The reflection image takes the scan as its file states it, with the pulse at time "
    "zero and water at {speed:.0f} m/s. It could not be calibrated: {cause}.",
    remedy="Mend that cause, or give scan.water_speed and scan.pulse.",
    meaning="The calibration failed, for the reason that the warning gives.",
    says_remedy=False,
)
ECHOES_BEYOND_RECORD = FindingKind(
    "echoes_beyond_record",
    message="No echo from {share:.0f} % of the reflection image lies within the record, and that "
    "part is black.",
    remedy="Check reflection.box, scan.start and scan.sampling_rate.",
    meaning="Echoes from over a quarter of the image would arrive outside the record.",
)
MISPLACED_MEDIUM = FindingKind(
    "misplaced_medium",
    message="reflection.medium lies wholly outside the image.",
    remedy="Check its origin.",
    meaning="The medium's grid is misplaced.",
)
OTHER_WATER_IN_MEDIUM = FindingKind(
    "other_water_in_medium",
    message="reflection.medium has {edge:.0f} m/s at its edge, but the scan's water has "
    "{water:.0f}. If they are the same water, the reflection image is out of focus:",
    remedy="give both one speed.",
    meaning="The medium's water differs from the scan's by over 3 m/s, which blurs the image.",
)


@dataclass(frozen=True, eq=False)
class Facts:
    """How an image was made. A checkpoint and `summary.json` hold these."""

    spacing: float
    band: tuple[float, float]
    angle: float
    views: int
    traces: int
    through_water: bool
    water_speed: float
    pulse_known: bool


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Where a reflection image stands."""

    sums: np.ndarray
    """The envelopes and the weights of the views that are done."""
    done: int
    facts: Facts
    calibration: dict[str, Any]
    image: ReflectionImage | None = field(default=None, metadata={"stored": False})
    """It is there once every view is done. A checkpoint leaves it out."""


def calibrated(scan: Scan, shared: Shared | None) -> tuple[Scan | CalibratedScan, list[Finding]]:
    """Calibrate a scan if it has direct waves to do that by, and return any doubts about it."""
    check_has_echoes(scan)
    if front_of(scan.elements) is not None:
        return scan, []
    try:
        prepared = prepare(scan, Processing(), shared=shared)
    except InputError as error:
        return scan, [UNCALIBRATED_REFLECTION(speed=scan.water, cause=str(error).rstrip("."))]
    return prepared, verdict.of_calibration(prepared)


class Imaging(Computation):
    """It sums the echoes view by view, through the medium or else through water.

    `doubts` are those about the calibration. They are None if an inversion has reported on that.
    """

    def __init__(
        self,
        scan: Scan | CalibratedScan,
        settings: Reflection,
        medium: Medium | None,
        workers: Workers,
        region: Region | None = None,
        doubts: list[Finding] | None = None,
    ) -> None:
        self._scan, self._doubts = scan, doubts
        self.calibrated = scan if isinstance(scan, CalibratedScan) else None
        self.echoes = echoes = Echoes.of(scan, settings.band)
        self.scene = scene = Scene.of(echoes, settings, region, max(workers.memory()))
        water = echoes.instrument.water_speed
        if medium and medium.grid.ndim != scene.grid.ndim:
            raise InputError(f"the scan is {scene.grid.ndim}D, but reflection.medium is not")
        self._medium, self._workers = medium or Medium.water(scene.grid, water), workers
        views, traces = len(scene.views), int(scene.pairs.sum())
        known = medium is None, water, echoes.has_pulse
        self.facts = Facts(scene.grid.spacing[0], echoes.ends, scene.angle, views, traces, *known)
        self.done = 0
        self.sums = np.zeros((2, scene.mask.sum()), np.float32)
        """The envelopes and the weights of the views that are done."""

    @property
    def scan(self) -> Scan:
        return self._scan.shown if isinstance(self._scan, CalibratedScan) else self._scan

    @property
    def share_done(self) -> float:
        return self.done / self.facts.views

    def forecast(self) -> Iterator[Estimate]:
        workers, has_medium = self._workers, not self.facts.through_water
        seconds = seconds_of(self.echoes, self.scene, workers.device, has_medium)
        yield Estimate("reflection", seconds / min(workers.count, self.facts.views))

    def steps(self) -> Steps:
        facts, scene = self.facts, self.scene
        if self.calibrated and self._doubts is not None:
            log_calibration(summarise(self.calibrated))
        log.info(
            "Reflection image: %s pixels of %.2g mm, from %d traces of %.0f to %.0f kHz, in %d "
            "view(s), through %s.",
            " x ".join(map(str, scene.grid.shape)),
            1e3 * facts.spacing,
            facts.traces,
            *(end / 1e3 for end in facts.band),
            facts.views,
            f"water at {facts.water_speed:.0f} m/s" if facts.through_water else "the image",
        )
        self._workers.release()
        job = Summing.through(self._medium, self.echoes, scene, self._workers.device)
        self._workers.install(job, Layout(1, 1))
        for sums in self._workers.map(None, scene.views[self.done :]):
            self.sums, self.done = self.sums + sums, self.done + 1
            yield Progress(f"view {self.done} of {facts.views}")

    def snapshot(self) -> Snapshot:
        calibration = summarise(self.calibrated).found if self.calibrated else {}
        image = self.image if self.is_complete else None
        return Snapshot(self.sums, self.done, self.facts, calibration, image)

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        if snapshot.sums.shape == self.sums.shape:
            self.sums, self.done = snapshot.sums, snapshot.done

    @property
    def findings(self) -> list[Finding]:
        found, (low, high) = [*(self._doubts or ()), *self.scene.findings], self._medium.grid.box
        if self.is_complete and (share := np.mean(self.sums[1] == 0)) > _UNHEARD_SHARE:
            found.append(ECHOES_BEYOND_RECORD(share=100 * share))
        if (low > self.scene.grid.box[1]).any() or (high < self.scene.grid.box[0]).any():
            found.append(MISPLACED_MEDIUM())
        edge, water = self._medium.rim, self.facts.water_speed
        if abs((bath := float(np.median(edge))) - water) > 3 and np.mean(edge == bath) > 0.7:
            found.append(OTHER_WATER_IN_MEDIUM(edge=bath, water=water))
        return found

    @property
    def image(self) -> ReflectionImage:
        (envelope, weight), grid = self.sums, self.scene.grid
        usual = np.median(weight[weight > 0]) if weight.any() else 1.0
        values = np.zeros(grid.shape, np.float32)
        values[self.scene.mask] = envelope / np.maximum(weight, _LEAST_WEIGHT * usual)
        speeds = Medium(self._medium.grid, self._medium.sound_speed)
        return ReflectionImage(grid, values, speeds.on(grid, self.facts.water_speed).sound_speed)
