"""Which shots may fire together, given the pairs that a scan lacks.

Encoding needs every member of a shot to have the same receivers. Predicted traces can fill the
gaps (Matthews et al. 2017), but they hold the image at its start in proportion to their number.
So only small gaps are filled. Otherwise shots fire in groups that share their receivers, down to
one shot a group, which biases nothing.

Most gaps lie beside their emitter, where only echoes arrive. A level's start in soft tissue is too
smooth to give echoes in its band, so water predicts those traces as well, and needs no solve.
"""

from dataclasses import dataclass

import numpy as np

from fwi.acoustics.gradient.sectors import widest_sectors
from fwi.calibration.preparation import CalibratedScan
from fwi.ultrasound.settings import Settings

_LARGEST_FILL = 0.12
# Of the array's size: pairs this near hear echoes alone. Of water's speed: soft tissue's bounds.
_BESIDE, _SOFT = 0.22, (0.85, 1.25)
# The share of the traces that groups must keep: by default, and if sectors are asked for.
_KEPT = {"auto": 0.85, "sectors": 0.6}
# Predictions cost a solve per shot. Groups would about quadruple a level's own solves instead.
_SOLVES_PER_ESTIMATE = 6


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of shots that may fire together, and the gaps that are filled to let them."""

    groups: list[np.ndarray]
    filled: np.ndarray | None = None
    """Whether each shot has a trace at each receiver, once the gaps are filled."""
    solved: np.ndarray | None = None
    """The gaps that the solver must predict. The others are filled with water's traces."""

    @classmethod
    def of(cls, calibrated: CalibratedScan, settings: Settings, estimates: int) -> "Grouping":
        """Group the shots for a level that will take so many `estimates` of the gradient."""
        usable, scan, gaps = calibrated.usable, calibrated.scan, settings.processing.gaps
        # A dead element leaves no gap.
        live = np.outer(usable.any(axis=1), usable.any(axis=0))
        everyone, missing = [np.flatnonzero(live.any(axis=1))], 1 - usable.sum() / live.sum()
        if not missing:
            return cls(everyone)
        solved, far = live & ~usable, calibrated.source.paths.longest > _BESIDE * scan.size
        low, high = np.divide(settings.bounds.get("sound_speed", (scan.water,) * 2), scan.water)
        if scan.firing.is_single and not settings.media and _SOFT[0] <= low and high <= _SOFT[1]:
            solved &= (solved & far).any(axis=1, keepdims=True)
        affordable = solved.any(axis=1).sum() <= _SOLVES_PER_ESTIMATE * estimates
        if gaps == "fill" or (gaps == "auto" and affordable and missing <= _LARGEST_FILL):
            return cls(everyone, live, solved)
        positions = scan.emitters[scan.firing.emitters].mean(axis=1)
        return cls(widest_sectors(positions, usable, _KEPT[gaps]))
