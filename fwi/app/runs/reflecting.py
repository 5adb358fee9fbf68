"""The task `reflection`, alone or after `invert`."""

import logging
import time
from collections.abc import Iterator
from typing import Any

from fwi.acoustics.wave.water import scan_of_water
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.inverting import UNGUIDED, Guide, Inverting
from fwi.app.runs.task import Progress, Saved, Steps, Task, Timed
from fwi.calibration.findings import Findings, findings, log_findings
from fwi.calibration.preparation import CalibratedScan
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import under
from fwi.io.checkpoint_file import parts_of
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import load_scan
from fwi.io.image_file import write_image
from fwi.io.sources import MediumSource
from fwi.parallel.workers import Workers
from fwi.ultrasound.reflection.imaging import Imaging, calibrated
from fwi.ultrasound.reflection.summing import seconds_of

log = logging.getLogger(__name__)


def imaging_tasks(
    config: Config, workers: Workers, simulated: Scan | None, guide: Guide = UNGUIDED
) -> "list[Inverting | Reflecting]":
    inverting = Inverting(config, workers, simulated, guide) if config.invert else None
    reflecting = config.reflection and Reflecting(config, workers, simulated, inverting, guide)
    return [task for task in (inverting, reflecting) if task]


def medium_of(source: MediumSource | Medium | None) -> Medium | None:
    """None stands for water."""
    if isinstance(source, MediumSource):
        with under("reflection.medium"):
            return (
                load_medium(source.file, **vars(source) | {"file": None}) if source.file else None
            )
    return source


class Reflecting(Task):
    NAME, ACTIVITY = "reflection image", "Reflecting"
    CHECKPOINT, FILES, IS_REDONE = files.REFLECTING, files.OF_REFLECTION, True

    def __init__(
        self,
        config: Config,
        workers: Workers,
        simulated: Scan | None,
        inverting: Inverting | None,
        guide: Guide,
    ) -> None:
        super().__init__(config, workers)
        assert config.reflection is not None
        self._settings, self._medium = config.reflection, medium_of(config.reflection.medium)
        self._simulated, self._inverting, self._guide = simulated, inverting, guide
        if config.scan:
            began = time.perf_counter()
            with under("scan"):
                self._prepare(None if inverting else load_scan(config.scan))
            self.set_up = time.perf_counter() - began

    @property
    def prepared(self) -> CalibratedScan | None:
        return self._scan if isinstance(self._scan, CalibratedScan) else None

    @property
    def scan(self) -> Scan:
        return self._scan.shown if isinstance(self._scan, CalibratedScan) else self._scan

    def forecast(self) -> Iterator[Timed | str]:
        if not self.config.scan and self._simulated:
            self._prepare(scan_of_water(self._simulated))
        yield from (f"warning: {warning}" for warning in self._warnings)
        run, has_medium = self._run, bool(self._medium or self._inverting)
        seconds = seconds_of(run.echoes, run.scene, self._workers.device, has_medium)
        yield Timed("reflection", seconds / min(self._workers.count, run.facts.views))

    def open(self, earlier: Any) -> Fingerprint:
        config = self.config
        if self._inverting or not config.scan:
            self._prepare(earlier, is_inverted=True)
        self.config = self._inverting.config if self._inverting else config
        image = config.output / files.IMAGE if self._inverting else None
        scan = config.scan or config.output / files.SCAN
        return fingerprint(scan=scan, reflection=self._settings, image=image)

    def resume(self, saved: Saved | None) -> bool:
        if saved and saved.tree["sums"].shape == self._run.sums.shape:
            self._run.sums, self._run.done = saved.tree["sums"], saved.tree["done"]
        return bool(saved and saved.finished) and self.share_done() == 1

    def share_done(self) -> float:
        return self._run.done / self._run.facts.views

    def steps(self) -> Steps:
        if self.prepared and not self._inverting:
            log_findings(findings(self.prepared))
        for done in self._run.run():
            yield Progress(f"view {done} of {self._run.facts.views}")

    def snapshot(self) -> dict[str, Any]:
        run, found = self._run, findings(self.prepared) if self.prepared else Findings()
        state = {"sums": run.sums, "done": run.done, "facts": parts_of(run.facts)}
        return state | {"warnings": self._warnings, "calibration": found.found}

    def conclude(self) -> None:
        for warning in self._warnings:
            log.warning("%s", warning)

    def finish(self) -> None:
        write_image(self.config.output / files.REFLECTION, self._run.image)

    @property
    def _warnings(self) -> list[str]:
        return [*self._doubts, *self._run.warnings]

    def _prepare(self, scan: Any, is_inverted: bool = False) -> None:
        """Before the inversion too, so that a wrong key is refused at once."""
        medium, region = self._medium, None
        self._scan: Scan | CalibratedScan
        if inverting := self._inverting:
            assert inverting.prepared is not None
            self._scan, self._doubts, image = inverting.prepared, list[str](), inverting.image
            if is_inverted and image.mask is not None:
                region = Region.of_mask(image.grid, image.mask)
            medium = image if is_inverted and self._settings.medium is None else medium
        else:
            self._scan, self._doubts = calibrated(scan, self._guide.shared)
        with under("reflection"):
            self._run = Imaging(self._scan, self._settings, medium, self._workers, region)
