"""What every simulation and reconstruction offers, so that one driver can plan and resume it."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

from fwi.core.findings import Finding
from fwi.core.grid import Grid
from fwi.core.photoacoustic import Image


@dataclass(frozen=True, eq=False)
class Progress:
    """Where a run stands after an iteration. The callback of `fwi.run` gets a copy.

    Attributes:
        note: The same in a few words, as the progress bar shows it.
        image: The image so far.
        level: The number of the level, or of a photoacoustic run's stage, counted from 0.
        evaluations: How many evaluations of the misfit and its gradient that level has had. For
            photoacoustics and light, it is the number of iterations.
        residual: The norm of the residual over that of the data. For optical tomography, it is
            the root mean square of the logarithm of their ratio.
        share: The share of an ultrasound inversion's work that is done, from 0 to 1.

    Example:
        fwi.run("first.yaml", callback=lambda progress: progress.residual < 0.05)
    """

    note: str
    image: Image | None = None
    level: int = 0
    evaluations: float = 0
    residual: float | None = None
    share: float = 0.0


Steps = Generator[Progress, None, None]


@dataclass(frozen=True)
class Estimate:
    """What one part of a computation is likely to need. It is a row of `fwi plan`."""

    name: str
    seconds: float
    grid: Grid | None = None
    memory: float = 0.0
    """The bytes that it needs, or 0 if they are few."""
    time_steps: int | None = None
    """The number of steps in one solve, if it solves the wave equation."""
    gradient: str = ""
    """The name of the way in which its gradient replays the wave field."""
    reading_seconds: float = 0.0
    """The part of the seconds that goes to reading data, while the workers wait."""


class Computation(ABC):
    """Work that can be stopped after any step, and taken up again from a snapshot.

    The constructor checks the input, and writes nothing. The driver then calls `restore` if it has
    a snapshot, runs through `steps`, and calls `conclude`.
    """

    @property
    @abstractmethod
    def scan(self) -> Any:
        """The scan that it explains or makes. Until it has made one, this is a stand-in."""

    @property
    def findings(self) -> list[Finding]:
        """What speaks against its input, and once it has concluded, against its result too."""
        return []

    @property
    @abstractmethod
    def share_done(self) -> float:
        """The share of its steps' work that is done, from 0 to 1."""

    @property
    def is_complete(self) -> bool:
        """Whether its settings ask for no more than it has done."""
        return self.share_done >= 1

    @abstractmethod
    def forecast(self) -> Iterator[Estimate | str]:
        """Yield estimates of its work, and remarks. It may time samples of that work."""

    @abstractmethod
    def steps(self) -> Steps:
        """Do the work that is left, and yield after each step."""

    def conclude(self) -> None:
        """Judge what the steps have made, also if they were stopped early."""
        return None

    def snapshot(self) -> Any:
        """Return a dataclass with its state and its result so far, or None if it needs none.

        A checkpoint stores it under its fields' names while the work goes on, so later steps must
        not change its arrays.
        """
        return None

    @abstractmethod
    def restore(self, snapshot: Any, was_finished: bool) -> None:
        """Go on from a snapshot. `was_finished` says that its run had come to its end."""
