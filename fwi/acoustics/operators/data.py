"""The data with which a gradient job compares the solver's traces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.wave.water import water_shot
from fwi.core.readout import Readout
from fwi.core.scan import Scan
from fwi.core.traces import Traces, existing
from fwi.solve.encodings import Shot


class ShotData(Protocol):
    """A scan's data, as real values with the axes (receiver, value)."""

    @property
    def sources(self) -> Sources:
        """What the scan's shots send."""

    @property
    def readout(self) -> Readout:
        """The linear map from the solver's traces to the data's values."""

    def heard(self, shots: Sequence[Shot]) -> np.ndarray:
        """Return the receivers that the solver must record."""

    def shared(self, shot: Shot) -> np.ndarray:
        """Return the receivers that count in a shot's misfit."""

    def observed(self, shot: Shot, samples: int) -> np.ndarray:
        """Return those receivers' values, for a shot that lasts so many samples."""

    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        """Return the factors on predicted and observed values alike."""

    def direct(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """Return the traces that water alone would give, in closed form."""


@dataclass(frozen=True, eq=False)
class UnprocessedData:
    """A scan's data just as they are, for shots that fire one at a time."""

    sources: Sources
    readout: Readout
    in_water: Scan
    """The elements, with their pulses in the solver's band."""
    recorded: Traces | None
    touching: float
    """A receiver within this distance, in m, of an emitter that fires does not count."""
    _counted: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def heard(self, shots: Sequence[Shot]) -> np.ndarray:
        return np.arange(len(self.in_water.receivers))

    def shared(self, shot: Shot) -> np.ndarray:
        if int(shot.members[0]) not in self._counted:
            self.observed(shot, 0)
        return self._counted[int(shot.members[0])]

    def observed(self, shot: Shot, samples: int) -> np.ndarray:
        assert self.recorded is not None
        scan, member = self.in_water, int(shot.members[0])
        heard, rows = existing(self.recorded, member)
        chords = scan.receivers[heard, None] - scan.emitters[scan.firing.emitters[member]]
        apart = np.linalg.norm(chords, axis=2).min(axis=1) > self.touching
        self._counted[member] = heard[apart]
        return self.readout.real(rows[apart]).astype(float)

    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        return np.ones(1)

    def direct(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        return water_shot(self.in_water, shot, receivers)
