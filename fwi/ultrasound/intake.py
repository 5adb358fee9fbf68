"""What an inversion settles from the scan and the settings, before it plans any level."""

import logging
from dataclasses import dataclass, replace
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
from fwi.parallel.workers import Workers
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.start import transmitted_energy

log = logging.getLogger(__name__)

_OFF_CENTRE = 0.1  # of the array's size


@dataclass(frozen=True, eq=False)
class Intake:
    """What a run is given, checked and calibrated. Nothing here changes as the run goes on."""

    scan: Scan
    settings: Settings
    """The user's settings, with their files read, and their images moved to the scan's water."""
    region: Region
    """The widest region that a level may invert."""
    calibrated: CalibratedScan | None
    """The first calibration, or None for a scan of delays alone."""
    transmitted: float | None
    """The share of the energy that is transmitted, if the default parameters depend on it."""
    workers: Workers
    threads: int

    @classmethod
    def of(
        cls,
        scan: Scan,
        settings: Settings,
        workers: Workers,
        threads: int = 1,
        shared: Shared | None = None,
    ) -> "Intake":
        """Check the settings, and calibrate the scan with what a stack's slices have `shared`."""
        _check_lengths(scan, settings)
        loaded = settings.loaded(scan.ndim)
        given = loaded.region if isinstance(loaded.region, Region) else None
        region = _widest_region(scan, settings, given)
        calibrated = _calibrate(scan, loaded, given, shared)
        known = calibrated.scan if calibrated else scan
        loaded = _in_scans_water(loaded, known.water)
        _check_bounds(known, loaded)
        transmitted = _deciding_energy(calibrated, loaded) if calibrated else None
        return cls(scan, loaded, region, calibrated, transmitted, workers, threads)


def _widest_region(scan: Scan, asked: Settings, given: Region | None) -> Region:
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


def _check_lengths(scan: Scan, settings: Settings) -> None:
    """Compare lengths with the array's size, since a bare number is in metres."""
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


def _in_scans_water(settings: Settings, water_speed: float) -> Settings:
    """Move the start and a known speed, which may be from a bath at another temperature."""

    def moved(image: Any) -> Any:
        new = in_water(image, water_speed) if isinstance(image, Medium) else image
        if new is not image:
            log.info(
                "The water of the given image goes from %.1f to %.1f m/s.", image.bath, water_speed
            )
        return new

    known = {n: moved(v) if n == "sound_speed" else v for n, v in settings.known.items()}
    return replace(settings, start=moved(settings.start), known=known)


def _calibrate(
    scan: Scan, settings: Settings, region: Region | None, shared: Shared | None = None
) -> CalibratedScan | None:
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


def _check_bounds(scan: Scan, settings: Settings) -> None:
    low, high = settings.bounds.get("sound_speed", (0, np.inf))
    if not low <= scan.water <= high:
        raise InputError(f"invert.bounds.sound_speed must include the water's {scan.water:g} m/s")


def _deciding_energy(calibrated: CalibratedScan, settings: Settings) -> float | None:
    if settings.parameters or settings.levels == () or "absorption" in _fixed(settings):
        return None
    return transmitted_energy(calibrated)


def free_properties(settings: Settings) -> tuple[Parameter, ...]:
    """Return sound speed, and each other property that the settings do not give."""
    fixed = _fixed(settings)
    return tuple(name for name in PROPERTIES if name == "sound_speed" or name not in fixed)


def _fixed(settings: Settings) -> set[str]:
    return {*settings.known, *(name for medium in settings.media for name in medium.maps)}
