"""The strategy for a slice of a stack, which starts from the finished one next to it."""

from dataclasses import dataclass, replace

from fwi.ultrasound.history import History
from fwi.ultrasound.settings import Level
from fwi.ultrasound.strategies.soft_tissue import SoftTissue


@dataclass(frozen=True)
class FromNeighbour(SoftTissue):
    """The first level starts from the neighbour's image, and all make fewer evaluations."""

    evaluation_share: float = 0.5
    fewest_evaluations: int = 6
    """A default level keeps that share of its evaluations, and at least this many."""

    def levels(self, history: History) -> list[Level]:
        levels = super().levels(history)
        if history.settings.levels is not None:
            return levels
        counts = (2 * round(self.evaluation_share * x.evaluations / 2) for x in levels)
        return [
            replace(level, evaluations=max(count, self.fewest_evaluations))
            for level, count in zip(levels, counts)
        ]

    def find_start(self, history: History) -> None:
        if self.neighbour and history.levels and history.settings.start == "auto":
            history.start = self.neighbour.start(history.levels[0].spacing, history.scan.water)
        else:
            super().find_start(history)
