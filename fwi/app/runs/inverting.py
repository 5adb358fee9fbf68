"""The task `invert`."""

import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fwi.acoustics.wave.water import scan_of_water
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint, fingerprint
from fwi.app.runs.task import Progress, Saved, Steps, Task, Timed, Work
from fwi.calibration.findings import log_findings
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.sharing import Shared
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.errors import InputError, under
from fwi.io.checkpoint_file import parts_of, typed
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import load_scan
from fwi.io.image_file import write_image
from fwi.parallel.workers import Workers
from fwi.ultrasound.forecast import forecast, reading_seconds
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.judgement import JUDGED_SHOTS, scan_findings
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.records import Snapshot
from fwi.ultrasound.reflection.echoes import check_has_echoes
from fwi.ultrasound.strategies.neighbour import Neighbour
from fwi.ultrasound.strategies.skin import SEARCH_MISFITS


@dataclass(frozen=True, eq=False)
class Guide:
    """What a slice of a stack takes from others."""

    shared: Shared | None = None
    neighbour: Neighbour | None = None
    index: int | None = None
    """The neighbour's."""


UNGUIDED = Guide()


class Inverting(Task):
    NAME, ACTIVITY = "inversion", "Inverting"

    def __init__(
        self, config: Config, workers: Workers, simulated: Scan | None, guide: Guide = UNGUIDED
    ) -> None:
        """`simulated` is the scan that the task before will make, without its traces."""
        super().__init__(config, workers)
        began, self._simulated, self._guide = time.perf_counter(), simulated, guide
        with under("scan"):
            scan = load_scan(config.scan) if config.scan else simulated
        assert config.invert is not None and scan is not None
        if config.reflection and config.scan:
            check_has_echoes(scan)
        self._seed = config.invert.seed or config.seed
        loaded = config.invert.loaded(scan.ndim)  # so that a bad file is named before any work
        self._settings = replace(loaded, seed=self._seed, region=config.invert.region)
        with under("truth"):
            truth = load_medium(config.truth) if isinstance(config.truth, Path) else config.truth
            if truth and truth.grid.ndim != scan.ndim:
                raise InputError(f"the scan is {scan.ndim}D, but the truth is not")
        if config.scan:
            self._run = self._reconstruction(scan)
        self.set_up = time.perf_counter() - began

    @property
    def scan(self) -> Scan:
        return self.prepared.shown if self.prepared else self._run.history.scan

    @property
    def prepared(self) -> CalibratedScan | None:
        return self._run.history.calibrated

    @property
    def image(self) -> Medium:
        return self._run.history.image

    def forecast(self) -> Iterator[Work | Timed | str]:
        if not self.config.scan and self._simulated:
            # The levels follow from the band, which the scan will share with one through water.
            self._run = self._reconstruction(scan_of_water(self._simulated))
        elif self.config.scan:
            log_findings(scan_findings(self._run.history))
            yield from ["Nothing in the scan speaks against a right image."] * (
                not self._run.judgement.warnings
            )
        yield from (f"warning: {warning}" for warning in self._run.judgement.warnings)
        rays, plans = forecast(self._run.history, self._run.strategy)
        remarks = filter(None, (plan.remark_on_delays(self._settings) for plan in plans))
        yield from (f"warning: {remark}" for remark in dict.fromkeys(remarks))
        if rays:
            yield Timed("rays", rays)
        for index, plan in enumerate(plans, 1):
            name = f"level {index}" + ", in a virtual ring" * bool(plan.ring)
            where = name, plan.domain, plan.physics, self._run.history.scan, plan.layout
            runs = plan.runs + min(JUDGED_SHOTS, self._run.history.scan.shots) * (
                index == len(self._run.history.levels)
            )
            runs += SEARCH_MISFITS * plan.level.batch * (plan.level.guarded and index > 1)
            how = plan.memory, plan.strategy.method, plan.unknowns.background
            reading = reading_seconds(plan) / min(self.config.compute.cores, 2)
            yield Work(*where, plan.steps, runs, *how, reading)
        if self._settings.spread:
            yield "Mapping the spread takes up to half as long again."

    def open(self, earlier: Any) -> Fingerprint:
        config = self.config
        assert config.invert is not None
        if not config.scan:
            self._run = self._reconstruction(earlier)
        scan = config.scan or config.output / files.SCAN
        return fingerprint(scan=scan, invert=replace(config.invert, seed=0), seed=self._seed)

    def may_change(self, key: str, saved: Saved) -> bool:
        """Evaluations may, levels that have not begun, and whether the spread is mapped."""
        match = re.fullmatch(r"invert\.levels\.(\d+)\.(\w+)", key)
        begun = len(saved.tree.get("state", {}).get("records", ()))
        is_open = match and (int(match[1]) >= begun or match[2] == "evaluations")
        return bool(is_open) or key == "invert.spread"

    def resume(self, saved: Saved | None) -> bool:
        run, settings = self._run, self.config.invert
        assert settings is not None
        snapshot = typed(Snapshot, saved.tree) if saved else None
        if saved and snapshot:
            run.restore(snapshot.state, saved.finished)
        self._resolve()
        if not (saved and snapshot and saved.finished and run.history.is_finished):
            return False
        run.judgement.spread = snapshot.spread
        return run.judgement.spread is not None or not settings.spread

    def share_done(self) -> float:
        return self._run.history.share_done

    def steps(self) -> Steps:
        run = self._run
        run.log_findings()
        for record in run.run():
            if record is None:
                yield Progress("the start")
                continue
            index, residual = len(run.history.records) - 1, record.residuals[-1]
            note = f"level {index + 1} of {len(run.history.levels)}, residual {residual:.3g}"
            yield Progress(
                note, record.image, index, record.evaluations, residual, run.history.share_done
            )

    def snapshot(self) -> dict[str, Any]:
        return parts_of(self._run.snapshot()) | {"neighbour": self._guide.index}

    def conclude(self) -> None:
        self._run.conclude()
        self._resolve()

    def finish(self) -> None:
        write_image(
            self.config.output / files.IMAGE, self._run.history.image, self._run.judgement.spread
        )

    def _resolve(self) -> None:
        """Default levels change when the run finds bone, or skipped cycles."""
        assert self.config.invert is not None
        settings = replace(self.config.invert, levels=tuple(self._run.history.levels))
        self.config = replace(self.config, invert=settings)

    def _reconstruction(self, scan: Scan) -> Reconstruction:
        name = getattr(self.config.scan, "file", None)
        name = name or ("the scan" if self.config.scan else "the simulated scan")
        with under(f"inverting {name}"):
            cores, guide = self.config.compute.cores, self._guide
            intake = Intake.of(scan, self._settings, self._workers, cores, guide.shared)
            return Reconstruction(intake, guide.neighbour)
