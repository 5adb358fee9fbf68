"""Where an inversion stands.

A checkpoint holds these records under their fields' names, so a field that is renamed keeps its
stored name as its `alias`.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.calibration.instrument import InstrumentState
from fwi.calibration.summary import CalibrationSummary
from fwi.calibration.verdict import Agreement
from fwi.core.medium import Medium
from fwi.core.traces import Comparison
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.rays.tomography import RayRecord


@dataclass(frozen=True, eq=False)
class LevelRecord:
    """What one level of an inversion has done so far. `Result.history` has one for each level.

    Attributes:
        spacing: The size of its cells, in m.
        frequency: The top of its band, in Hz.
        evaluations: How many evaluations of the misfit and its gradient it has had.
        parameters: The names of the properties that it inverts.
        misfit: The name of its misfit.
        batch: The number of shots, encoded or not, in one evaluation.
        single_emitters: Whether it fires the scan's shots one at a time, without encoding.
        wave_solves: How many times it has solved the wave equation.
        shape: The number of cells along each axis of the solver's grid.
        steps: The number of time steps in one solve.
        gradient: How its gradient replays the wave field, such as `"stored"`.
        residuals: For each iteration, the norm of the residual over that of the data. With another
            misfit than least squares, it is that misfit over its first value.
        seconds: Its wall time, in s.
        image: Its latest image.
        water_speed: The speed of the water in that image, in m/s.
        guarded: Whether it guards against skipped cycles.
        skipped: The share of traces that it left over half a period off, if that was measured.

    Example:
        for level in result.history:
            print(level.spacing, level.residuals[-1])
    """

    spacing: float
    frequency: float
    evaluations: float
    parameters: tuple[str, ...]
    misfit: str
    batch: int
    single_emitters: bool
    wave_solves: int
    shape: tuple[int, ...]
    steps: int
    gradient: str
    residuals: list[float] = field(repr=False)
    seconds: float
    image: Medium = field(repr=False)
    water_speed: float | None = None
    guarded: bool = False
    skipped: float | None = None


def shift_water_speed(record: LevelRecord, water_speed: float) -> Medium:
    """Return a level's image, in the water as it is now known."""
    change = np.float32(water_speed - (record.water_speed or water_speed))
    return replace(record.image, sound_speed=record.image.sound_speed + change)


@dataclass(frozen=True, eq=False)
class StageState:
    """Where a level's optimiser and its problem stand."""

    optimiser: dict[str, Any]
    """The optimiser's attributes, which it names itself."""
    misfits: list[float]
    solves: int
    earlier: list[float] = field(default_factory=list)
    """The residuals from before a new calibration."""


@dataclass(frozen=True, eq=False)
class State:
    """All from which a run goes on."""

    start: Medium | None
    rays: RayRecord | None
    records: list[LevelRecord]
    stage: StageState | None
    cfl_safety: float = field(default=1.0, metadata={"alias": "caution"})
    """How many times shorter the time step is than the medium was expected to need."""
    instrument: InstrumentState | None = None
    contrast: Contrast = field(default_factory=Contrast)

    @property
    def image(self) -> Medium | None:
        return self.records[-1].image if self.records else self.start


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state, and what a report needs beside it."""

    state: State
    calibration: CalibrationSummary = field(metadata={"alias": "findings"})
    emitters: np.ndarray
    receivers: np.ndarray
    fit: Agreement | None = None
    comparison: Comparison | None = None
    spread: np.ndarray | None = None
    """The likely size of each cell's error in speed, if that was asked for."""
    neighbour: int | None = None
    """In a stack, the number of the slice from which this one started."""
