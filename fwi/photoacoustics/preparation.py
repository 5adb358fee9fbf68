"""From a recording as it was delivered to one that the model can match, with its verdict."""

from dataclasses import dataclass, replace

import numpy as np

from fwi.backend.device import Device
from fwi.calibration.findings import Findings
from fwi.calibration.flashes import Channels, Ideal
from fwi.core.medium import WATER_SPEED, Medium
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.photoacoustics.focusing import Focus

# In m/s. A speed that the file states is kept if the focus is this near it.
_SAME_SPEED = 8.0
_MOST_DROPPED = 0.3


@dataclass(frozen=True, eq=False)
class CalibratedRecording:
    ideal: Ideal
    findings: Findings
    warnings: list[str]


def prepare(
    recording: Recording, medium: Medium | None, is_given: bool, has_light: bool, device: Device
) -> CalibratedRecording:
    """`is_given` says that the recording's speed is the user's, and not merely its file's.

    With a model of light, the traces' scale matters, so their spreading is not guessed.
    """
    ndim, stated = recording.receivers.shape[1], recording.water_speed
    if (recording.spreading or 3) < ndim:
        raise InputError("scan.spreading is 2d, but the receivers have three coordinates")
    if medium and not is_given:
        recording = replace(recording, water_speed=medium.bath or stated)
    channels, warnings = Channels.of(recording), [*recording.doubts]
    ideal, is_estimated = Ideal(recording, channels.usable, channels.drifts), False
    if not channels.usable.any(axis=1).all():
        flash = channels.usable.any(axis=1).argmin()
        raise InputError(f"every trace of flash {flash} is missing, zero or noise: leave it out")
    if (share := 1 - channels.usable.mean()) > _MOST_DROPPED:
        warnings.append(
            f"Many traces are dead, clipped or noisy: {100 * share:.0f} % are left out, so the "
            "image "
            "may have streaks or gaps."
        )
    if not (medium and recording.spreading):
        focus = Focus.of(ideal.part(np.zeros(1, int)), device)
        if not medium:
            speed, warning = _speed(focus, stated, is_given)
            is_estimated, warnings = speed != stated and focus.is_clear, warnings + warning
            recording = replace(recording, water_speed=speed)
        if focus.is_opposed or not medium:
            if focus.is_slice and not (recording.spreading or has_light):
                recording = replace(recording, spreading=3)
            ideal = replace(ideal, sign=-1.0 if focus.is_reversed else 1.0)
    if ideal.sign < 0:
        warnings.append(
            "The traces have reversed polarity, since their image is mostly negative. They were "
            "multiplied by -1. If that is wrong, give scan.impulse_response."
        )
    findings = replace(
        channels.findings,
        water_speed=recording.as_scan.water,
        water_speed_estimated=is_estimated,
        spreading=f"{recording.spreading or ndim}d",
        baseline_removed=channels.drifts or None,
        receiver_size=recording.aperture.size[0] if recording.aperture else None,
    )
    return CalibratedRecording(replace(ideal, recording=recording), findings, warnings)


def _speed(focus: Focus, stated: float | None, is_given: bool) -> tuple[float | None, list[str]]:
    if not focus.is_clear:
        unsettled = (
            "No sound speed brings the image into a clear focus, so "
            f"{stated or WATER_SPEED:.0f} m/s "
            "is taken. Check the positions and their order, the sampling rate, scan.start and the "
            "box." + " If they are right, give scan.water_speed." * (stated is None)
        )
        return stated, [unsettled] * (stated is None or focus.is_opposed)
    if stated is None:
        return round(focus.best, 1), []
    if not focus.refutes(stated):
        is_kept = is_given or abs(focus.best - stated) < _SAME_SPEED
        return stated if is_kept else round(focus.best, 1), []
    taken = "The image is blurred: remove scan.water_speed" if is_given else "The latter is taken"
    return stated if is_given else round(focus.best, 1), [
        f"The sound speed is given as {stated:.0f} m/s, but the image is in focus at "
        f"{focus.best:.0f}. {taken}. If the given one is right, check the sampling rate, "
        "scan.start "
        "and the array's size."
    ]
