"""Between levels, the instrument is fitted again, to what the image predicts."""

from fwi.calibration.refinement import needs_refining, refined
from fwi.ultrasound.background import cleaned
from fwi.ultrasound.history import History
from fwi.ultrasound.judgement import JUDGED_SHOTS
from fwi.ultrasound.stage import Stage
from fwi.ultrasound.strategies.base import Strategy

# The fit simulates up to this many shots for each solve of the level that has ended.
_SHOTS_PER_SOLVE = 2


def refit_instrument(history: History, stage: Stage, strategy: Strategy) -> None:
    """Refine the history's calibration, if it is open and another level will gain from that."""
    calibrated, solves, following = history.calibrated, stage.problem.solves, history.index + 1
    assert calibrated is not None
    is_open = following < len(history.levels) and needs_refining(calibrated)
    if not (is_open and solves and strategy.may_refit(history)):
        return
    image = stage.optimiser.image
    if strategy.cleans_water(history, following):
        image = cleaned(image, history.scan.water)
    prediction = stage.prediction(max(JUDGED_SHOTS, _SHOTS_PER_SOLVE * solves), image)
    instrument = refined(calibrated, prediction, history.settings.processing.refine_positions)
    history.calibrated = calibrated.with_instrument(instrument)
