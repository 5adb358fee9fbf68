"""The usual strategy: for tissue within a few per cent of water, and a band that starts low."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.acoustics.gradient.settings import Parameter
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import free_properties
from fwi.ultrasound.settings import Level, Quality
from fwi.ultrasound.strategies.base import Strategy
from fwi.ultrasound.strategies.levels import Effort, Span, rounded

_EFFORTS: dict[tuple[Quality, int], Effort] = {
    ("draft", 2): Effort(2.0, 16, 12),
    ("standard", 2): Effort(3.5, 16, 24),
    ("best", 2): Effort(4.4, 32, 64),
    ("draft", 3): Effort(2.0, 12, 12),
    ("standard", 3): Effort(3.0, 16, 22),
    ("best", 3): Effort(3.6, 32, 64),
}
# Three maps take more evaluations, and their fields more memory, so the last grid is coarser.
_STANDARD_WITH_TISSUE = {2: Effort(2.75, 20, 28), 3: Effort(2.2, 20, 24)}
_CAREFUL_RATIO, _STRAINED, _CHEAP = 1.23, 1.2, 2.2


@dataclass(frozen=True)
class SoftTissue(Strategy):
    """The levels climb from the frequency at which water skips no cycle to the top of the band."""

    level_ratio: float = 1.45
    """The ratio of one level's spacing to the next one's."""
    lossless_share: float = 0.93
    """Receivers that get less than this share of the energy in water show absorption."""
    coarsest_for_tissue: float = 3.5
    """Density and absorption are inverted on grids of up to this many times the last spacing."""

    def parameters(self, history: History) -> tuple[Parameter, ...]:
        """Tissue that absorbs also varies in density, and either would be imaged as speed."""
        transmitted = history.intake.transmitted
        if transmitted is not None and transmitted < self.lossless_share:
            return free_properties(history.settings)
        return ("sound_speed",)

    def effort(self, history: History, parameters: tuple[Parameter, ...]) -> Effort:
        settings, ndim = history.settings, history.scan.ndim
        effort = _EFFORTS[settings.quality, ndim]
        if settings.quality == "standard" and {*parameters, *settings.known} != {"sound_speed"}:
            effort = _STANDARD_WITH_TISSUE[ndim]
        # The first level has the furthest to go, and in 2D it costs next to nothing.
        return replace(effort, first=2 if ndim == 2 else 1)

    def ladder(self, span: Span, effort: Effort) -> list[Level]:
        coarsest, finest = span.spacings(span.first, effort)
        is_strained = span.first > _STRAINED * span.safe and span.is_plain(span.first)
        if not (is_strained and coarsest > _CHEAP * self.level_ratio * finest):
            levels = span.levels(span.first, effort, self.level_ratio)
            return span.with_rounds(levels, len(levels))
        steps = round(np.log(coarsest / (_CHEAP * finest)) / np.log(_CAREFUL_RATIO))
        cheap = np.geomspace(coarsest, _CHEAP * finest, steps + 1)
        counts = [3 * effort.coarse // (1 if index < 2 else 2) for index in range(len(cheap))]
        levels = [Level(rounded(h), count) for h, count in zip(cheap, counts)]
        levels += [Level(rounded(h)) for h in (np.sqrt(_CHEAP) * finest, finest)]
        return span.with_rounds(levels, len(span.levels(span.first, effort, self.level_ratio)))

    def parameters_by_level(
        self, levels: list[Level], parameters: tuple[Parameter, ...]
    ) -> list[tuple[Parameter, ...]]:
        """Speed comes first, since the others are weak, and meaningless until it fits.

        A guarded level takes them all: a band that is high from the start has lost much on the way.
        """
        alone = self.levels_of_speed_alone(levels) if "sound_speed" in parameters else 0
        return [
            ("sound_speed",) if index < alone and not level.guarded else parameters
            for index, level in enumerate(levels)
        ]

    def levels_of_speed_alone(self, levels: list[Level]) -> int:
        """Count the first levels, which are too coarse for density and absorption."""
        coarse = sum(x.spacing > self.coarsest_for_tissue * levels[-1].spacing for x in levels)
        return max(coarse, len(levels) // 3)
