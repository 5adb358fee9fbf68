"""What a slice of a stack takes from the finished one next to it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.core.medium import Medium
from fwi.ultrasound.handover import shift_water_speed
from fwi.ultrasound.records import LevelRecord, State
from fwi.ultrasound.settings import Level

# Of the default evaluations: what a level keeps.
_SHARE, _FEWEST = 0.5, 6
# In cells of the last level that ran: over how far two images are compared.
_WINDOW = 4.0


@dataclass(frozen=True, eq=False)
class Neighbour:
    records: list[LevelRecord]

    @classmethod
    def of(cls, state: State) -> "Neighbour | None":
        """None where a wrong start would skip cycles: behind bone, and in a narrow band."""
        is_hard = state.contrast.has_bone or any(record.guarded for record in state.records)
        return None if is_hard or not state.records else cls(state.records)

    def shortened(self, levels: list[Level]) -> list[Level]:
        counts = (max(2 * round(_SHARE * x.evaluations / 2), _FEWEST) for x in levels)
        return [replace(x, evaluations=count) for x, count in zip(levels, counts)]

    def start(self, spacing: float, water_speed: float) -> Medium:
        """Its image on the level that is most like one of this spacing, in this water."""
        record = min(self.records[::-1], key=lambda r: abs(np.log(r.spacing / spacing)))
        return shift_water_speed(record, water_speed)

    def refined(self, own: list[LevelRecord], spacing: float, water_speed: float) -> Medium:
        """The slice's image, and what a level of this spacing added to the neighbour's.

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
