"""The strategy for a slice of a stack, which starts from the finished one next to it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.core.medium import Medium
from fwi.ultrasound.history import History
from fwi.ultrasound.records import LevelRecord, State, shift_water_speed
from fwi.ultrasound.settings import Level
from fwi.ultrasound.strategies.soft_tissue import SoftTissue

# In cells of the last level that ran: over how far two images are compared.
_WINDOW = 4.0


@dataclass(frozen=True, eq=False)
class Neighbour:
    """The levels of a finished slice."""

    records: list[LevelRecord]

    @classmethod
    def of(cls, state: State) -> "Neighbour | None":
        """Return None for a slice that needed another strategy, whose likeness is too slight."""
        is_hard = state.contrast.has_bone or any(record.guarded for record in state.records)
        return None if is_hard or not state.records else cls(state.records)

    def start(self, spacing: float, water_speed: float) -> Medium:
        """Return its image on the level that is most like one of this spacing, in this water."""
        record = min(self.records[::-1], key=lambda r: abs(np.log(r.spacing / spacing)))
        return shift_water_speed(record, water_speed)

    def refined(self, own: list[LevelRecord], spacing: float, water_speed: float) -> Medium:
        """Add to the slice's image what a level of this spacing added to the neighbour's.

        That is taken only where the two have gained the same on the level before.
        """
        image, last = own[-1].image, own[-1].spacing
        before, after = (self.start(h, water_speed) for h in (last, spacing))
        if after.grid.spacing[0] >= before.grid.spacing[0]:
            return image
        grid, coarser = after.grid, [r for r in own if r.spacing > last]
        image, before = image.on(grid, water_speed), before.on(grid, water_speed)
        ours, theirs = image.sound_speed - water_speed, before.sound_speed - water_speed
        if coarser:
            record = coarser[-1]
            ours = image.sound_speed - record.image.on(grid, water_speed).sound_speed
            earlier = self.start(record.spacing, water_speed).on(grid, water_speed)
            theirs = before.sound_speed - earlier.sound_speed
        cross, *powers = (
            gaussian_filter(product, _WINDOW * last / grid.spacing[0])
            for product in (ours * theirs, ours**2, theirs**2)
        )
        # Detail that is twice as fine loses its likeness four times as fast.
        likeness = np.clip(2 * cross / (sum(powers) + 1e-6), 0, 1)
        share = likeness ** ((last / spacing) ** 2 * (1 if coarser else 4))
        maps = {
            name: values + share * (after.maps[name] - before.maps[name])
            for name, values in image.maps.items()
            if name in before.maps and name in after.maps
        }
        return image.with_maps(maps)


@dataclass(frozen=True)
class FromNeighbour(SoftTissue):
    """Each level starts with the neighbour's detail, and so needs fewer evaluations."""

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
        if history.levels and history.settings.start == "auto":
            history.start = self.neighbour.start(history.levels[0].spacing, history.scan.water)
        else:
            super().find_start(history)

    def level_start(self, history: History, image: Medium) -> Medium:
        if index := history.index:
            spacing = history.levels[index].spacing
            image = self.neighbour.refined(history.records[:index], spacing, history.scan.water)
        return super().level_start(history, image)
