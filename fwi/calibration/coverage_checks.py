"""Whether a scan covers its object: in time, in height and from every side."""

from collections.abc import Iterator

import numpy as np

from fwi.calibration.coverage import beam_thickness, is_level, unseen_share
from fwi.calibration.preparation import CalibratedScan
from fwi.core.findings import Finding, FindingKind
from fwi.core.firing import Waveforms

_CUT_SHARE = 0.25
_UNSEEN_SHARE = 0.15

SHORT_RECORD = FindingKind(
    "short_record",
    message="The record is too short: it ends at {end:.1f} us, but the waves that cross the object "
    "last until {last:.1f} us.",
    remedy="Record for longer, or check scan.start and scan.sampling_rate.",
    meaning="It ends before a quarter of the waves through the middle have passed.",
)
LATE_RECORD = FindingKind(
    "late_record",
    message="The record starts too late: at {start:.1f} us, but the waves that cross the object "
    "arrive from {first:.1f} us.",
    remedy="Start it earlier, or check scan.start.",
    meaning="It begins after a quarter of the waves through the middle have arrived.",
)
LEVEL_PATHS = FindingKind(
    "level_paths",
    message="Every wave stays at its own height, so the image is blurred in height, over up to "
    "{thickness:.0f} mm. Skin that slopes, and other layers that are thin in height, come out too "
    "faint.",
    remedy="Only paths between the heights would mend that.",
    meaning="A 3D scan has no paths between heights, as in a [stack](stacks.md). No key mends "
    "this, so expect thin sloping layers to be too faint.",
)
MISSING_ANGLES = FindingKind(
    "missing_angles",
    message="No wave crosses the middle of the region at {share:.0f} % of the angles. The image "
    "will be smeared along the paths that exist, and its contrast too low.",
    remedy="Add views from other angles; or confine the object with invert.region, or give "
    "invert.start.",
    meaning="Over 15 % of the directions have no path, so the image is smeared and too faint.",
)


def of_coverage(prepared: CalibratedScan) -> Iterator[Finding]:
    """Judge the record's length, and the paths that cross the middle of the region."""
    source, usable = prepared.source, prepared.usable
    if isinstance(prepared.instrument.pulses, Waveforms):
        clearance, time = source.paths.clearance, source.record.time
        through = usable & (clearance <= np.quantile(clearance[usable], 0.15))
        first, last = (t[through] for t in source.direct_waves(prepared.instrument, 0.1))
        if np.mean(last > time.end) > _CUT_SHARE:
            yield SHORT_RECORD(end=1e6 * time.end, last=1e6 * last.max())
        if np.mean(first < time.start) > _CUT_SHARE:
            yield LATE_RECORD(start=1e6 * time.start, first=1e6 * first.min())
    if is_level(prepared):
        yield LEVEL_PATHS(thickness=1e3 * beam_thickness(prepared))
    unseen = unseen_share(prepared, prepared.survey.centre[None])[0]
    if unseen > _UNSEEN_SHARE:
        yield MISSING_ANGLES(share=100 * unseen)
