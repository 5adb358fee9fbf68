"""A whole reflection image, view by view."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fwi.calibration import verdict
from fwi.calibration.preparation import CalibratedScan, prepare
from fwi.calibration.processing import Processing
from fwi.calibration.sharing import Shared
from fwi.core.arrays import front_of
from fwi.core.medium import Medium
from fwi.core.reflection import ReflectionImage
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Layout, Workers
from fwi.ultrasound.reflection.echoes import Echoes, check_has_echoes
from fwi.ultrasound.reflection.scene import Scene
from fwi.ultrasound.reflection.settings import Reflection
from fwi.ultrasound.reflection.summing import Summing

log = logging.getLogger(__name__)

# Of the usual weight. A pixel with less is not raised to the brightness of the others.
_LEAST_WEIGHT = 0.3
_UNHEARD_SHARE = 0.25
_UNCALIBRATED = (
    "The reflection image takes the scan as its file states it, with the pulse at time zero and "
    "water at {:.0f} m/s. It could not be calibrated: {}"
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


def calibrated(scan: Scan, shared: Shared | None) -> tuple[Scan | CalibratedScan, list[str]]:
    """If there are direct waves to do it by; and the warnings about that."""
    check_has_echoes(scan)
    if front_of(scan.elements) is not None:
        return scan, []
    try:
        prepared = prepare(scan, Processing(), shared=shared)
    except InputError as error:
        return scan, [_UNCALIBRATED.format(scan.water, f"{error}".rstrip(".") + ".")]
    return prepared, verdict.of_calibration(prepared)


class Imaging:
    def __init__(
        self,
        scan: Scan | CalibratedScan,
        settings: Reflection,
        medium: Medium | None,
        workers: Workers,
        region: Region | None = None,
    ) -> None:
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

    def run(self) -> Iterator[int]:
        facts, scene = self.facts, self.scene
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
            yield self.done

    @property
    def warnings(self) -> list[str]:
        found, (low, high) = [*self.scene.warnings], self._medium.grid.box
        if self.done == self.facts.views and (share := np.mean(self.sums[1] == 0)) > _UNHEARD_SHARE:
            found.append(
                f"No echo from {100 * share:.0f} % of the reflection image lies within the record, "
                "and that part is black. Check reflection.box, scan.start and scan.sampling_rate."
            )
        if (low > self.scene.grid.box[1]).any() or (high < self.scene.grid.box[0]).any():
            found.append("reflection.medium lies wholly outside the image. Check its origin.")
        edge, water = self._medium.rim, self.facts.water_speed
        if abs((bath := float(np.median(edge))) - water) > 3 and np.mean(edge == bath) > 0.7:
            found.append(
                f"reflection.medium has {bath:.0f} m/s at its edge, but the scan's water has "
                f"{water:.0f}. If they are the same water, the reflection image is out of focus: "
                "give both one speed."
            )
        return found

    @property
    def image(self) -> ReflectionImage:
        (envelope, weight), grid = self.sums, self.scene.grid
        usual = np.median(weight[weight > 0]) if weight.any() else 1.0
        values = np.zeros(grid.shape, np.float32)
        values[self.scene.mask] = envelope / np.maximum(weight, _LEAST_WEIGHT * usual)
        speeds = Medium(self._medium.grid, self._medium.sound_speed)
        return ReflectionImage(grid, values, speeds.on(grid, self.facts.water_speed).sound_speed)
