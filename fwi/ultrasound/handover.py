"""What is done to one level's image before the next starts from it."""

from dataclasses import replace

import numpy as np

from fwi.calibration.coverage import has_blind_spots
from fwi.calibration.preparation import CalibratedScan
from fwi.calibration.refinement import needs_refining
from fwi.core.medium import Medium
from fwi.ultrasound.contrast import EDGE_SHARES
from fwi.ultrasound.records import LevelRecord
from fwi.ultrasound.settings import Level, Settings


def shift_water_speed(record: LevelRecord, water_speed: float) -> Medium:
    """A level's image, in the water as it is now known."""
    change = np.float32(water_speed - (record.water_speed or water_speed))
    return replace(record.image, sound_speed=record.image.sound_speed + change)


def is_cleaned(
    prepared: CalibratedScan, settings: Settings, levels: list[Level], index: int
) -> bool:
    """Whether the water about the object may hold artefacts, and time is left to redo it."""
    if not 0 < index < len(levels) - 1 or settings.media:
        return False
    is_early = levels[index].spacing >= levels[1].spacing
    return is_early and (needs_refining(prepared) or has_blind_spots(prepared))


def edge_share(levels: list[Level], index: int) -> float | None:
    """How bone that was found is sharpened for this level, if it is one of the last."""
    level, is_late = levels[index], index >= max(len(levels) - len(EDGE_SHARES), 1)
    is_finer = is_late and level.spacing < levels[index - 1].spacing
    return (
        EDGE_SHARES[index - len(levels)] if is_finer and "sound_speed" in level.parameters else None
    )
