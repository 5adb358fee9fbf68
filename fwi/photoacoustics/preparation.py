"""From a recording as it was delivered to one that the model can match, with its verdict."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.backend.device import Device
from fwi.calibration.flashes import Channels, Ideal
from fwi.calibration.summary import CalibrationSummary
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import WATER_SPEED, Medium
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.photoacoustics.focusing import Focus

# In m/s. A speed that the file states is kept if the focus is this near it.
_SAME_SPEED = 8.0
_MOST_DROPPED = 0.3

DOUBTFUL_FILE = FindingKind(
    "doubtful_file",
    message="{doubt}",
    remedy="Correct the file. If the fault is in its field of view, you may give `box` instead.",
    meaning='"The file\'s … does not fit its traces": its time gain or its laser energies have '
    "another length. A gain curve is then stretched over the record, and energies are left out. Or "
    '"The file\'s field of view is" far larger than its array, so it was taken to be in mm.',
    says_remedy=False,
)
MANY_BAD_TRACES = FindingKind(
    "many_bad_traces",
    message="Many traces are dead, clipped or noisy: {share:.0f} % are left out, so the image may "
    "have streaks or gaps.",
    remedy="Lower the scanner's gain, or average more flashes.",
    meaning="Over 30 % of the traces were left out.",
    says_remedy=False,
)
REVERSED_POLARITY = FindingKind(
    "reversed_polarity",
    message="The traces have reversed polarity, since their image is mostly negative. They were "
    "multiplied by -1.",
    remedy="If that is wrong, give scan.impulse_response.",
    meaning="The traces were multiplied by -1. That is right if the amplifier inverts.",
)


@dataclass(frozen=True, eq=False)
class CalibratedRecording:
    """A recording as an ideal scanner would have made it, and what was found on the way."""

    ideal: Ideal
    calibration: CalibrationSummary
    findings: list[Finding]


def prepare(
    recording: Recording, medium: Medium | None, is_given: bool, has_light: bool, device: Device
) -> CalibratedRecording:
    """Leave out bad traces, and find the speed, the polarity and the spreading from the focus.

    `is_given` says that the recording's speed is the user's, and not merely its file's. With a
    model of light, the traces' scale matters, so their spreading is not guessed.
    """
    ndim, stated = recording.receivers.shape[1], recording.water_speed
    if (recording.spreading or 3) < ndim:
        raise InputError("scan.spreading is 2d, but the receivers have three coordinates")
    if medium and not is_given:
        recording = replace(recording, water_speed=medium.bath or stated)
    channels = Channels.of(recording)
    findings = [DOUBTFUL_FILE(doubt=doubt) for doubt in recording.doubts]
    ideal, is_estimated = Ideal(recording, channels.usable, channels.drifts), False
    if not channels.usable.any(axis=1).all():
        flash = channels.usable.any(axis=1).argmin()
        raise InputError(f"every trace of flash {flash} is missing, zero or noise: leave it out")
    if (share := 1 - channels.usable.mean()) > _MOST_DROPPED:
        findings.append(MANY_BAD_TRACES(share=100 * share))
    if not (medium and recording.spreading):
        focus = Focus.of(ideal.part(np.zeros(1, int)), device)
        if not medium:
            speed, doubts = _speed(focus, stated, is_given)
            is_estimated, findings = speed != stated and focus.is_clear, findings + doubts
            recording = replace(recording, water_speed=speed)
        if focus.is_opposed or not medium:
            if focus.is_slice and not (recording.spreading or has_light):
                recording = replace(recording, spreading=3)
            ideal = replace(ideal, sign=-1.0 if focus.is_reversed else 1.0)
    if ideal.sign < 0:
        findings.append(REVERSED_POLARITY())
    calibration = replace(
        channels.calibration,
        water_speed=recording.as_scan.water,
        water_speed_estimated=is_estimated,
        spreading=f"{recording.spreading or ndim}d",
        baseline_removed=channels.drifts or None,
        receiver_size=recording.aperture.size[0] if recording.aperture else None,
    )
    return CalibratedRecording(replace(ideal, recording=recording), calibration, findings)


NO_FOCUS = FindingKind(
    "no_focus",
    message="No sound speed brings the image into a clear focus, so {speed:.0f} m/s is taken.",
    remedy="Check the positions and their order, the sampling rate, scan.start and the box.",
    meaning="Opposite views agree at no speed, or the image's sparsity has no peak. If the scan is "
    "right, give `scan.water_speed`.",
)
OTHER_FOCUS = FindingKind(
    "other_focus",
    message="The sound speed is given as {stated:.0f} m/s, but the image is in focus at "
    "{best:.0f}. {outcome}.",
    remedy="If the given one is right, check the sampling rate, scan.start and the array's size.",
    meaning="The data refute the speed in the file or the config. The file's is replaced. Yours is "
    "kept and blurs the image, so remove `scan.water_speed`.",
)


def _speed(
    focus: Focus, stated: float | None, is_given: bool
) -> tuple[float | None, list[Finding]]:
    """Choose between the stated speed and that of the best focus, and return any doubt."""
    if not focus.is_clear and stated is None:
        advice = "If they are right, give scan.water_speed."
        return None, [NO_FOCUS(speed=WATER_SPEED, also=advice)]
    if not focus.is_clear:
        return stated, [NO_FOCUS(speed=stated)] if focus.is_opposed else []
    best = round(focus.best, 1)
    if stated is None:
        return best, []
    if not focus.refutes(stated):
        is_kept = is_given or abs(focus.best - stated) < _SAME_SPEED
        return stated if is_kept else best, []
    outcome = "The image is blurred: remove scan.water_speed" if is_given else "The latter is taken"
    doubt = OTHER_FOCUS(stated=stated, best=focus.best, outcome=outcome)
    return stated if is_given else best, [doubt]
