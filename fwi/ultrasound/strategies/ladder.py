"""The one rule for the default levels: bands that rise in a fixed ratio, from a safe one."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.calibration.refinement import OPEN_SPEED, needs_refining
from fwi.ultrasound.bands import band_limit
from fwi.ultrasound.settings import Level
from fwi.ultrasound.span import Span

# A level is cheap if its spacing is this many times the last one's.
_CHEAP = 2.2


@dataclass(frozen=True)
class Effort:
    """How hard a run works."""

    cells_per_wavelength: float
    """This sets the last grid. Reflections hold detail of half a wavelength, which takes four."""
    coarse: int
    fine: int
    """The evaluations on each of the earlier levels, and on the last."""
    first: int = 1
    """The factor on the first level's evaluations."""


EFFORTS = {
    "draft": {2: Effort(2.0, 16, 12), 3: Effort(2.0, 12, 12)},
    "speed": {2: Effort(3.5, 16, 24), 3: Effort(3.0, 16, 22)},
    # Three maps take more evaluations, and their fields more memory, so the last grid is coarser.
    "tissue": {2: Effort(2.75, 20, 28), 3: Effort(2.2, 20, 24)},
    # Strong edges hold most of the error, and their scattering takes longer to fit.
    "edges": {2: Effort(4.0, 40, 30), 3: Effort(2.75, 32, 24)},
    "given edges": {2: Effort(2.9, 36, 30), 3: Effort(2.4, 32, 24)},
    "best": {2: Effort(4.4, 32, 64), 3: Effort(3.6, 32, 64)},
}
"""The efforts in 2D and 3D. At the standard quality, a strategy takes the row for what it seeks."""


@dataclass(frozen=True)
class Ladder:
    """How a strategy climbs from its first band to the last."""

    ratio: float
    """The ratio of one level's frequency to that of the level before."""
    start: float = 1.0
    """The first level's frequency, as a share of the one that is safe in soft tissue."""
    patience: int = 0
    """If set, the first two levels get this many times their evaluations, and other cheap levels
    half as many. Every other dear level is left out to pay for that."""
    guarded: int = 0
    """How many times the first level is run under guard."""
    fineness: float = 1.0
    """The spacing of a level, as a share of what its band needs."""

    def levels(self, span: Span, effort: Effort) -> list[Level]:
        """Return the levels from coarse to fine. Most leave their evaluations unset."""
        first = max(self.start * span.safe, span.audible if self.guarded else span.lowest)
        finest = span.finest(effort.cells_per_wavelength)
        coarsest = max(span.coarsest(first), finest)
        count, levels = 1 + round(np.log(coarsest / finest) / np.log(self.ratio)), []
        for index, exact in enumerate(np.geomspace(finest, coarsest, count)[::-1]):
            spacing = span.rounded(exact)
            end = min(band_limit(spacing, span.slowest), span.high)
            level = Level(span.rounded(max(self.fineness * spacing, finest)), frequency=end)
            if self.patience and exact > _CHEAP * finest:
                evaluations = self.patience * effort.coarse // (1 if index < 2 else 2)
                levels.append(replace(level, evaluations=evaluations))
            elif not self.patience or index == 0 or (count - index) % 2:
                levels.append(level)
        if self.guarded:
            return [replace(levels[0], guarded=True)] * self.guarded + (levels[1:] or levels)
        if needs_refining(span.calibrated):
            # The instrument is refined between levels, and an open water speed has far to go.
            rounds = 3 if span.calibrated.instrument.speed_error > OPEN_SPEED else 1
            levels[1:1] = [levels[min(1, max(len(levels) - 2, 0))]] * rounds
        return levels
