"""What a finished slice of a stack offers to the one next to it."""

from dataclasses import dataclass

import numpy as np

from fwi.core.medium import Medium
from fwi.ultrasound.records import LevelRecord, State, shift_water_speed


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
