"""The strategy for a band with no low frequencies, in which any start skips some cycles.

It starts from rays, and its first levels are guarded: `skin` says against what, and how.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from fwi.core.medium import Medium
from fwi.ultrasound.history import History
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.settings import Level
from fwi.ultrasound.span import Span
from fwi.ultrasound.steps import Steps
from fwi.ultrasound.strategies.ladder import Ladder
from fwi.ultrasound.strategies.skin import Skins, without_channels
from fwi.ultrasound.strategies.soft_tissue import SoftTissue

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NarrowBand(SoftTissue):
    """Guarded levels find the skin at the band's low end, from which the others climb slowly."""

    usual: Ladder = Ladder(1.23, guarded=3)
    """The first guarded level finds the outline, and each later one searches for the skin."""
    high_start: float = 2.4
    """A band is narrow if it starts this many times above the frequency that skips no cycle."""
    guarded_smoothing: float = 0.4
    """The width, in wavelengths, over which a guarded level's steps are smoothed."""

    def suits(self, history: History) -> bool:
        """Say whether the scan has such a band, and the settings leave the speed free to redraw."""
        calibrated, settings = history.intake.calibrated, history.settings
        if not (calibrated and self.may_guard(history)):
            return False
        span = Span.of(calibrated, settings)
        return span.strain > self.high_start and span.slowest == calibrated.scan.water

    def ladder(self, span: Span) -> Ladder:
        return self.usual

    def guard(self, steps: Steps, plan: Plan, earlier: list[Level]) -> Steps:
        """Return the steps of a guarded level, which comes after the `earlier` ones."""
        steps = replace(
            steps,
            smoothing=max(steps.smoothing, self.guarded_smoothing * plan.wavelength),
            denoisers=(*steps.denoisers, partial(without_channels, wavelength=plan.wavelength)),
            averaging=False,
        )
        if not earlier:
            return steps
        turn = sum(level.guarded for level in earlier[1:])
        return replace(
            steps, search=partial(_search_skin, plan, turn), review=partial(_keep_better, plan)
        )


def _search_skin(
    plan: Plan, turn: int, image: Medium, misfit: Callable[[Medium], float]
) -> Medium | None:
    """Propose the outer layers that fit best."""
    skins = Skins.of(image, plan.domain.water_speed, plan.wavelength, turn)
    return skins.best(misfit) if skins else None


def _keep_better(plan: Plan, image: Medium, misfit: Callable[[Medium], float]) -> Medium | None:
    """Propose the level's start, if that fits better than what the search has led to."""
    if misfit(plan.unknowns.background) >= misfit(image):
        return None
    log.info("That fits no better: going back to the image before it.")
    return plan.unknowns.background
