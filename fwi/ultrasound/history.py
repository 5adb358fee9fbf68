"""All that an inversion has found so far, from which it decides what to do next."""

from dataclasses import dataclass, field, replace

from fwi.calibration.preparation import CalibratedScan
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.rays.tomography import RayRecord
from fwi.ultrasound.records import LevelRecord, StageState, State
from fwi.ultrasound.settings import Level, Settings


@dataclass(eq=False)
class History:
    """A run goes on from its history alone, so a resumed run does what an unbroken one would."""

    intake: Intake
    calibrated: CalibratedScan | None
    """The scan with the instrument as it is now known, or None for a scan of delays alone."""
    contrast: Contrast
    levels: list[Level] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    """The work of an evaluation on each level, as it would be with the widest region."""
    start: Medium | None = None
    rays: RayRecord | None = None
    records: list[LevelRecord] = field(default_factory=list)
    """One record for each level that has begun."""
    index: int = 0
    """The number of the level that is running, or is the next to run."""
    stage: StageState | None = None
    """Where the last level that has begun stands."""
    cfl_safety: float = 1.0
    """How many times shorter the time step is than the medium was expected to need."""

    @property
    def scan(self) -> Scan:
        return self.calibrated.scan if self.calibrated else self.intake.scan

    @property
    def settings(self) -> Settings:
        """The user's settings, with the bounds that the object has needed."""
        given = self.intake.settings
        return replace(given, bounds=self.contrast.bounds | given.bounds)

    @property
    def image(self) -> Medium:
        """The latest image."""
        image = self.records[-1].image if self.records else self.start or self.intake.settings.start
        if isinstance(image, Medium):
            return image
        return Medium.water(self.intake.region.grid, self.scan.water)

    @property
    def is_finished(self) -> bool:
        if self.start is None or len(self.records) < len(self.levels):
            return False
        return not self.levels or self.records[-1].evaluations >= self.levels[-1].evaluations

    @property
    def share_done(self) -> float:
        done = sum(cost * record.evaluations for cost, record in zip(self.costs, self.records))
        return done / (sum(cost * x.evaluations for cost, x in zip(self.costs, self.levels)) or 1)

    def add(self, record: LevelRecord, stage: StageState) -> LevelRecord:
        """Note where the running level stands."""
        self.records[self.index :], self.stage = [record], stage
        return record

    def forget_levels(self) -> None:
        """Go back to before the first image, and keep only what is known of the contrast."""
        self.start, self.rays, self.records, self.index, self.stage = None, None, [], 0, None
        self.calibrated = self.intake.calibrated

    def state(self) -> State:
        """Return what a checkpoint keeps."""
        instrument = self.calibrated.instrument.state() if self.calibrated else None
        begun = self.start, self.rays, [*self.records], self.stage
        return State(*begun, self.cfl_safety, instrument, self.contrast)

    def restore(self, state: State) -> None:
        """Go on from a checkpoint's state."""
        self.start, self.rays, self.records = state.start, state.rays, [*state.records]
        self.index, self.cfl_safety = max(len(self.records) - 1, 0), state.cfl_safety
        if state.contrast != Contrast():
            self.contrast = state.contrast
        # A state that lacks the instrument has its image, and its level starts anew from that.
        if self.calibrated and state.instrument:
            instrument = self.calibrated.instrument.restored(state.instrument)
            self.calibrated, self.stage = self.calibrated.with_instrument(instrument), state.stage
