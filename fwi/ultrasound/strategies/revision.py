"""Default levels, revised by what those that have run have shown."""

from dataclasses import replace

import numpy as np

from fwi.ultrasound.records import LevelRecord
from fwi.ultrasound.settings import Level

# A higher band turns this share of skipped traces into many more.
_SKIPPED_SHARE = 0.05
# Another round is given only while the last left less than this part of them.
_PROGRESS, _MOST_ROUNDS = 0.8, 3


def with_repeats(levels: list[Level], records: list[LevelRecord], may_guard: bool) -> list[Level]:
    """After a level that left many traces skipped, the run stays there, or steps back a level."""
    levels, shares = [*levels], [np.inf]
    for index, record in enumerate(records):
        if index >= len(levels) or levels[index].spacing != record.spacing:
            break
        share, level = record.skipped or 0.0, levels[index]
        if _SKIPPED_SHARE < share < _PROGRESS * shares[-1] and len(shares) <= _MOST_ROUNDS:
            shares.append(share)
            coarser = [x for x in levels[:index] if x.spacing > level.spacing][-1:]
            back = [replace(x, parameters=level.parameters) for x in coarser or [level]]
            back = [replace(x, guarded=may_guard) for x in back if coarser or may_guard]
            levels[index + 1 : index + 1] = [*back, replace(level, guarded=False)]
    return levels


def continued(levels: list[Level], records: list[LevelRecord], is_complete: bool) -> list[Level]:
    """Join the default levels to those that a saved run has begun under other defaults."""
    if not levels or [r.spacing for r in records] == [x.spacing for x in levels[: len(records)]]:
        return levels[: len(records)] if is_complete else levels
    later = [x for x in levels if x.spacing < 0.9 * records[-1].spacing and not is_complete]
    begun = []
    for record in records:
        like = min(levels, key=lambda level: abs(np.log(level.spacing / record.spacing)))
        has_ended = is_complete or record is not records[-1]
        evaluations = int(record.evaluations) if has_ended else like.evaluations
        begun.append(
            replace(
                like,
                evaluations=evaluations,
                spacing=record.spacing,
                frequency=record.frequency,
                guarded=record.guarded,
            )
        )
    return begun + later
