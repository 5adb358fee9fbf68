"""An inversion as the driver of runs sees it: its forecast, its progress and its snapshot."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from fwi.acoustics.simulation.timing import seconds_per_step
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.sharing import Shared
from fwi.calibration.summary import log_calibration
from fwi.core.computation import Computation, Estimate, Progress, Steps
from fwi.core.findings import Finding
from fwi.core.scan import Scan
from fwi.ultrasound.forecast import forecast, reading_seconds
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.judgement import JUDGED_SHOTS, calibration_summary
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.reconstruction import Reconstruction
from fwi.ultrasound.records import Snapshot
from fwi.ultrasound.strategies.skin import SEARCH_MISFITS


@dataclass(frozen=True, eq=False)
class Guide:
    """What a slice of a stack takes from other slices."""

    shared: Shared | None = None
    """The first slice's calibration."""
    neighbour: Neighbour | None = None
    index: int | None = None
    """The number of the neighbour's slice."""


class Inversion(Computation):
    """A reconstruction from ultrasound. Without `is_measured`, its scan is only a stand-in."""

    def __init__(self, intake: Intake, guide: Guide, is_measured: bool = True) -> None:
        self._run = Reconstruction(intake, guide.neighbour)
        self._neighbour, self._is_measured = guide.index, is_measured
        self.history = self._run.history

    @property
    def calibrated(self) -> CalibratedScan | None:
        return self.history.calibrated

    @property
    def scan(self) -> Scan:
        return self.calibrated.shown if self.calibrated else self.history.scan

    @property
    def findings(self) -> list[Finding]:
        return self._run.judgement.findings

    @property
    def share_done(self) -> float:
        return self.history.share_done

    @property
    def is_complete(self) -> bool:
        lacks_spread = self.history.settings.spread and self._run.judgement.spread is None
        return self.history.is_finished and not lacks_spread

    def forecast(self) -> Iterator[Estimate | str]:
        settings = self.history.settings
        if self._is_measured:
            log_calibration(calibration_summary(self.history))
            if not self.findings:
                yield "Nothing in the scan speaks against a right image."
        ray_seconds, plans = forecast(self.history, self._run.strategy)
        remarks = dict.fromkeys(plan.remark_on_delays(settings) for plan in plans)
        yield from (f"warning: {remark}" for remark in remarks if remark)
        if ray_seconds:
            yield Estimate("rays", ray_seconds)
        for index, plan in enumerate(plans):
            yield self._estimate(index, plan)
        if settings.spread:
            yield "Mapping the spread takes up to half as long again."

    def steps(self) -> Steps:
        history = self.history
        self._run.log_findings()
        for record in self._run.run():
            if record is None:
                yield Progress("the start")
                continue
            index, residual = len(history.records) - 1, record.residuals[-1]
            note = f"level {index + 1} of {len(history.levels)}, residual {residual:.3g}"
            yield Progress(note, record.image, index, record.evaluations, residual, self.share_done)

    def conclude(self) -> None:
        self._run.conclude()

    def snapshot(self) -> Snapshot:
        return replace(self._run.snapshot(), neighbour=self._neighbour)

    def restore(self, snapshot: Snapshot, was_finished: bool) -> None:
        self._run.restore(snapshot.state, was_finished)
        if was_finished and self.history.is_finished:
            self._run.judgement.spread = snapshot.spread

    def _estimate(self, index: int, plan: Plan) -> Estimate:
        history, solves = self.history, plan.runs
        if index == len(history.levels) - 1:
            solves += min(JUDGED_SHOTS, history.scan.shots)
        if plan.level.guarded and index > 0:
            solves += SEARCH_MISFITS * plan.level.batch
        reading = reading_seconds(plan) / min(history.intake.threads, 2)
        step = seconds_per_step(
            history.intake.workers,
            plan.domain,
            plan.physics,
            history.scan,
            plan.layout,
            plan.unknowns.background,
        )
        return Estimate(
            f"level {index + 1}, in a virtual ring" if plan.ring else f"level {index + 1}",
            solves * plan.steps * step + reading,
            plan.domain.grid,
            plan.memory,
            plan.steps,
            plan.replay_choice.method,
            reading,
        )
