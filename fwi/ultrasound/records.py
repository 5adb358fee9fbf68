"""Where an inversion stands.

A checkpoint holds these records under their fields' names, so a field that is renamed keeps its
stored name as its `alias`.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwi.calibration.findings import Findings
from fwi.calibration.instrument import InstrumentState
from fwi.calibration.verdict import Agreement
from fwi.core.medium import Medium
from fwi.core.traces import Comparison
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.rays.tomography import RayRecord


@dataclass(frozen=True, eq=False)
class LevelRecord:
    """A level that has begun, and its image so far."""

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
    """Per iteration: the residual's norm over the data's, or another misfit over its first."""
    seconds: float
    image: Medium = field(repr=False)
    water_speed: float | None = None
    guarded: bool = False
    skipped: float | None = None
    """The share of traces that it left over half a period off, if that was measured."""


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
    findings: Findings
    emitters: np.ndarray
    receivers: np.ndarray
    warnings: list[str] | None = None
    fit: Agreement | None = None
    comparison: Comparison | None = None
    spread: np.ndarray | None = None
    """The likely size of each cell's error in speed, if that was asked for."""
