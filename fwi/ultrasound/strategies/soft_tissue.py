"""The usual strategy: for tissue within a few per cent of water, and a band that starts low."""

from dataclasses import dataclass, replace

from fwi.acoustics.gradient.settings import Parameter
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import free_properties
from fwi.ultrasound.settings import Level
from fwi.ultrasound.span import Span
from fwi.ultrasound.strategies.base import Strategy
from fwi.ultrasound.strategies.ladder import EFFORTS, Effort, Ladder


@dataclass(frozen=True)
class SoftTissue(Strategy):
    """The levels climb from the frequency at which water skips no cycle to the top of the band."""

    usual: Ladder = Ladder(1.45)
    careful: Ladder = Ladder(1.23, patience=3)
    """What the first levels leave skipped stays so, and they cost the least."""
    high_start: float = 1.2
    """A band that starts this many times above the safe frequency takes the careful ladder."""
    lossless_share: float = 0.93
    """Receivers that get less than this share of the energy in water show absorption."""

    def parameters(self, history: History) -> tuple[Parameter, ...]:
        """Tissue that absorbs also varies in density, and either would be imaged as speed."""
        transmitted = history.intake.transmitted
        if transmitted is not None and transmitted < self.lossless_share:
            return free_properties(history.settings)
        return ("sound_speed",)

    def effort(self, history: History, parameters: tuple[Parameter, ...]) -> Effort:
        settings, ndim = history.settings, history.scan.ndim
        row = "speed" if {*parameters, *settings.known} == {"sound_speed"} else "tissue"
        effort = EFFORTS[row if settings.quality == "standard" else settings.quality][ndim]
        # The first level has the furthest to go, and in 2D it costs next to nothing.
        return replace(effort, first=2 if ndim == 2 else 1)

    def ladder(self, span: Span) -> Ladder:
        is_soft = span.slowest == span.calibrated.scan.water
        return self.careful if is_soft and span.strain > self.high_start else self.usual

    def parameters_by_level(
        self, levels: list[Level], parameters: tuple[Parameter, ...]
    ) -> list[tuple[Parameter, ...]]:
        """Speed comes first, since the others are weak, and meaningless until it fits.

        A guarded level takes them all: a band that is high from the start has lost much on the way.
        """
        alone = len(levels) // 3 if "sound_speed" in parameters else 0
        return [
            ("sound_speed",) if index < alone and not level.guarded else parameters
            for index, level in enumerate(levels)
        ]
