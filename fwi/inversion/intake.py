"""What an inversion settles from the scan and the settings, before it plans any level."""

import numpy as np

from fwi.errors import InputError
from fwi.gradient.settings import Parameter
from fwi.inversion.settings import Settings
from fwi.inversion.start import transmitted_energy
from fwi.model.medium import PROPERTIES
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.scanner.preparation import Prepared, prepare
from fwi.scanner.sharing import Shared

# Receivers that get less than this share of the energy that they would in water show absorption.
_LOSSLESS_SHARE = 0.93


def prepared_for(
    scan: Scan, settings: Settings, region: Region | None, shared: Shared | None = None
) -> Prepared | None:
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


def deciding_energy(prepared: Prepared, settings: Settings) -> float | None:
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
