"""Which strategy suits a run, and when what the image shows calls for another."""

import logging
from dataclasses import replace

from fwi.core.medium import Medium
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.history import History
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.neighbour import Neighbour
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.steps import Steps
from fwi.ultrasound.strategies.base import Strategy
from fwi.ultrasound.strategies.bone import Bone, GivenBone
from fwi.ultrasound.strategies.bone_edges import shows_bone
from fwi.ultrasound.strategies.narrow_band import NarrowBand
from fwi.ultrasound.strategies.soft_tissue import SoftTissue
from fwi.ultrasound.strategies.stack import FromNeighbour

log = logging.getLogger(__name__)


def first_contrast(intake: Intake) -> Contrast:
    """Return what the given images say of the object's contrast."""
    contrast, settings = Contrast(), intake.settings
    if intake.calibrated is None:
        return contrast
    water = intake.calibrated.scan.water
    if isinstance(settings.start, Medium):
        contrast = contrast.covering(settings.start, water, settings.bounds)
    return _with_bone(contrast, water, intake) if _gives_bone(intake, water) else contrast


def strategy_for(history: History, neighbour: Neighbour | None = None) -> Strategy:
    """Choose the strategy. Only plain soft tissue is safe to start from a neighbouring slice."""
    if history.contrast.has_bone:
        return GivenBone() if _gives_bone(history.intake, history.scan.water) else Bone()
    levels = history.settings.levels
    if levels is None and NarrowBand().suits(history):
        return NarrowBand()
    if neighbour and not any(level.guarded for level in levels or ()):
        return FromNeighbour(neighbour)
    return SoftTissue()


def steps_for(strategy: Strategy, history: History, plan: Plan, index: int) -> Steps:
    """Return a level's steps. Under any strategy, a guarded level steps as in a narrow band."""
    steps = strategy.steps(history, plan, is_last=index >= len(history.levels) - 1)
    return NarrowBand().guard(steps, plan, history.levels[:index]) if plan.level.guarded else steps


def revise(strategy: Strategy, history: History) -> Strategy | None:
    """Widen the bounds if the latest image has outgrown them, and choose the strategy anew.

    If that image shows bone early in a run with default levels, the history is taken back to its
    beginning. The result is None if nothing has changed.
    """
    level, water, before = history.levels[history.index], history.scan.water, history.contrast
    is_new_bone = not before.has_bone and shows_bone(history.image, water)
    if is_new_bone:
        history.contrast = _with_bone(before, water, history.intake)
    else:
        # On a guarded level, the other maps make up for what the speed may not do.
        names = ("sound_speed",) if level.guarded else level.parameters
        history.contrast = before.after(history.image, names, water, history.intake.settings.bounds)
    if history.contrast == before:
        return None
    log.info("%s.", history.contrast)
    if is_new_bone and history.settings.levels is None and history.share_done < Bone.restart_before:
        log.info("Starting again, with the levels that it needs.")
        history.forget_levels()
    strategy = strategy_for(history, strategy.neighbour)
    strategy.schedule(history)
    if history.start is None:
        strategy.find_start(history)
    return strategy


def _gives_bone(intake: Intake, water: float) -> bool:
    speeds = intake.settings.start, intake.settings.known.get("sound_speed")
    return any(isinstance(speed, Medium) and shows_bone(speed, water) for speed in speeds)


def _with_bone(contrast: Contrast, water: float, intake: Intake) -> Contrast:
    return replace(contrast.above_soft_tissue(water, intake.settings.bounds), has_bone=True)
