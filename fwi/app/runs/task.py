"""What the driver needs of each kind of task."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics
from fwi.app.runs import folder as files
from fwi.app.runs.config import Config
from fwi.app.runs.fingerprint import Fingerprint
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import Image, Recording
from fwi.core.scan import Scan
from fwi.io.checkpoint_file import read_checkpoint
from fwi.parallel.workers import Layout, Workers


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback gets after an iteration. `level` counts from 0."""

    note: str
    image: Image | None = None
    level: int = 0
    evaluations: float = 0
    residual: float | None = None
    share: float = 0.0
    """Of an inversion's work, how much is done."""


Steps = Generator[Progress, None, None]


@dataclass(frozen=True, eq=False)
class Work:
    """A row of `fwi plan`: so many forward runs of the solver."""

    name: str
    domain: Domain
    physics: Physics
    elements: Scan
    layout: Layout
    steps: int
    runs: float
    memory: float
    gradient: str = ""
    medium: Medium | None = None
    """On the domain's grid, if the cost of a step depends on it."""
    beside: float = 0.0
    """The seconds of what else the stage does."""


@dataclass(frozen=True)
class Timed:
    """A row of `fwi plan` that steps no wave."""

    name: str
    seconds: float
    grid: Grid | None = None
    memory: float = 0.0


@dataclass(frozen=True, eq=False)
class Saved:
    """A task's checkpoint."""

    tree: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Saved | None":
        return cls(read_checkpoint(path)) if path.exists() else None

    @property
    def fingerprint(self) -> Fingerprint:
        return self.tree["fingerprint"]

    @property
    def seconds(self) -> float:
        return self.tree.get("seconds", 0.0)

    @property
    def finished(self) -> bool:
        """A checkpoint that does not say so has finished if it holds what comes last."""
        last = "comparison" if "state" in self.tree else "seconds"
        return self.tree.get("finished", last in self.tree)


class Task(ABC):
    """Its constructor checks the input and writes nothing. The driver calls the rest in order."""

    NAME: ClassVar[str]
    ACTIVITY: ClassVar[str]
    CHECKPOINT: ClassVar[str] = files.CHECKPOINT
    FILES: ClassVar[tuple[str, ...]] = files.OF_INVERSION
    IS_REDONE: ClassVar[bool] = False
    """Whether it is cheap enough to be done again, unasked, when its input has changed."""

    def __init__(self, config: Config, workers: Workers) -> None:
        self.config, self._workers = config, workers
        self.set_up = 0.0
        """The seconds that the constructor took, if they count."""

    @property
    @abstractmethod
    def scan(self) -> Scan | Recording | OpticalScan:
        """The scan that it made, or that it explains."""

    @abstractmethod
    def forecast(self) -> Iterator[Work | Timed | str]:
        """Its work, and remarks. It may time samples of that work, and writes nothing."""

    @abstractmethod
    def open(self, earlier: Any) -> Fingerprint:
        """Takes the scan of the task before, and gives all that its work depends on."""

    def may_change(self, key: str, saved: Saved) -> bool:
        """Whether the saved work stays valid when this key of the fingerprint changes."""
        return self.IS_REDONE

    @abstractmethod
    def resume(self, saved: Saved | None) -> bool:
        """Goes on from there, and says whether all is done."""

    @abstractmethod
    def share_done(self) -> float: ...

    @abstractmethod
    def steps(self) -> Steps:
        """The work. It may be left after any step."""

    def snapshot(self) -> dict[str, Any]:
        """What its checkpoint holds."""
        return {}

    @abstractmethod
    def conclude(self) -> None:
        """After the last step, and before the last checkpoint."""

    def finish(self) -> None:
        """After the last checkpoint. It is done again if a finished run is repeated."""
        return None
