"""What an inversion settles from the scan and the settings, before it plans any level."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from fwi.acoustics.gradient.settings import Parameter
from fwi.calibration.preparation import CalibratedScan, prepare
from fwi.calibration.sharing import Shared
from fwi.core.arrays import centre_of
from fwi.core.bath import in_water
from fwi.core.medium import PROPERTIES, Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.io.sources import RegionSource
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.start import transmitted_energy

log = logging.getLogger(__name__)

_OFF_CENTRE = 0.1  # of the array's size
# Receivers that get less than this share of the energy that they would in water show absorption.
_LOSSLESS_SHARE = 0.93


def widest_region(scan: Scan, asked: Settings, given: Region | None) -> Region:
    """`given` is the region of the settings, loaded."""
    if given is None:
        return Region.within_array(scan.outline)
    centre, middle = centre_of(scan.elements), given.centre
    place = (
        f"invert.region lies about {_in_mm(middle)}, but the array's centre is at {_in_mm(centre)}"
    )
    remedy = "Give invert.region.centre, or move the mask"
    try:
        region = given.near(scan.outline)
    except InputError:
        raise InputError(f"{place}, and no wave reaches the region. {remedy}") from None
    is_about_origin = (
        isinstance(asked.region, RegionSource) and asked.region.radius and not asked.region.centre
    )
    if is_about_origin and np.linalg.norm(centre - middle) > _OFF_CENTRE * scan.size:
        log.warning("%s. Give invert.region.centre, if the object is not at the origin.", place)
    return region


def _in_mm(point: np.ndarray) -> str:
    return f"[{', '.join(f'{round(1e3 * x, 1) + 0:g} mm' for x in point)}]"


def check_lengths(scan: Scan, settings: Settings) -> None:
    """Against the array's size, since a bare number is in metres."""
    region = settings.region if isinstance(settings.region, RegionSource) else None
    for key, length, most in (
        ("regulariser.smoothing", settings.smoothing, 0.25),
        ("processing.mute", settings.processing.mute, 2),
        ("region.radius", region and region.radius, 8),
    ):
        if length and length > most * scan.size:
            raise InputError(
                f"invert.{key} is {length:g} m, which is implausible for an array that is "
                f"{1e3 * scan.size:.0f} mm across. A bare number is in metres: give a unit"
            )


def in_scans_water(settings: Settings, water_speed: float) -> Settings:
    """The start and a known speed, which may be from a bath at another temperature."""

    def moved(image: Any) -> Any:
        new = in_water(image, water_speed) if isinstance(image, Medium) else image
        if new is not image:
            log.info(
                "The water of the given image goes from %.1f to %.1f m/s.", image.bath, water_speed
            )
        return new

    known = {n: moved(v) if n == "sound_speed" else v for n, v in settings.known.items()}
    return replace(settings, start=moved(settings.start), known=known)


def prepared_for(
    scan: Scan, settings: Settings, region: Region | None, shared: Shared | None = None
) -> CalibratedScan | None:
    """None for a scan of delays alone."""
    if scan.has_waves:
        fastest = settings.bounds.get("sound_speed", (None, None))[1]
        return prepare(
            scan, settings.processing, fastest, region.centre if region else None, shared
        )
    if scan.delays is None:
        raise InputError("the scan has no traces, nor delays")
    if settings.levels or settings.start not in ("auto", "rays") or settings.spread:
        raise InputError(
            "the scan has no traces: use `start: rays` and `levels: []`, and no spread"
        )
    return None


def check_bounds(scan: Scan, settings: Settings) -> None:
    low, high = settings.bounds.get("sound_speed", (0, np.inf))
    if not low <= scan.water <= high:
        raise InputError(f"invert.bounds.sound_speed must include the water's {scan.water:g} m/s")


def deciding_energy(prepared: CalibratedScan, settings: Settings) -> float | None:
    """The share of the energy that is transmitted, if the default parameters depend on it."""
    if settings.parameters or settings.levels == () or "absorption" in _fixed(settings):
        return None
    return transmitted_energy(prepared)


def default_parameters(
    settings: Settings, transmitted: float | None, has_bone: bool
) -> tuple[Parameter, ...]:
    """Tissue that absorbs also varies in density, and either would be imaged as speed."""
    if not (has_bone or (transmitted is not None and transmitted < _LOSSLESS_SHARE)):
        return ("sound_speed",)
    fixed = _fixed(settings)
    return tuple(name for name in PROPERTIES if name == "sound_speed" or name not in fixed)


def _fixed(settings: Settings) -> set[str]:
    return {*settings.known, *(name for medium in settings.media for name in medium.maps)}
