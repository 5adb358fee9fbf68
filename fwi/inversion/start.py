"""The first image: water, a given one, or one from rays."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.backend.device import Device
from fwi.inversion.preparation import Prepared
from fwi.model.medium import Medium
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.rays.picking import Picks, pick, without_outliers
from fwi.rays.tomography import RaySettings, reconstruct
from fwi.signal.band import spread
from fwi.wave.water import water_traces

log = logging.getLogger(__name__)

# A cycle is skipped at half a period. This leaves room for the band above its middle.
_SAFE_PERIODS = 0.3
_SAMPLED_EMITTERS = 8
_LOSSLESS_SHARE = 0.93


def _picks(scan: Scan, emitters: np.ndarray, settings: RaySettings) -> Picks:
    if scan.delays is not None:
        return without_outliers(scan, Picks(scan.delays, np.ones(scan.delays.shape)))
    return without_outliers(scan, pick(scan, emitters, settings.picker))


def shows_absorption(prepared: Prepared) -> bool:
    """Whether less energy reaches the receivers than would through water.

    Scattering only moves energy between receivers. On a ring or a bowl, the flux through a
    receiver is its trace's energy times a cosine that is proportional to its distance.
    """
    scan, live = prepared.scan, np.flatnonzero(prepared.usable.any(axis=1))
    if scan.emitter_aperture or scan.receiver_aperture:
        return False
    flux = np.zeros(2)
    for emitter in live[spread(len(live), _SAMPLED_EMITTERS)].tolist():
        usable, pulse = prepared.usable[emitter], scan.sent[emitter % len(scan.sent)]
        distances = scan.distances[emitter, usable]
        water = water_traces(pulse, scan.axis, distances, scan.water, scan.ndim)
        both = np.array([scan.recorded[emitter][usable], water]) / prepared.band.amplitude
        flux += (both**2).sum(axis=-1) @ distances
    prepared.findings["transmitted_energy"] = float(flux[0] / flux[1])
    return bool(flux[0] < _LOSSLESS_SHARE * flux[1])


def water_would_skip_cycles(prepared: Prepared, highest: float, settings: RaySettings) -> bool:
    """`highest` is where the first level's band ends."""
    scan, live = prepared.scan, np.flatnonzero(prepared.usable.any(axis=1))
    delays = _picks(scan, live[spread(len(live), _SAMPLED_EMITTERS)], settings).delays
    if not np.isfinite(delays).any():
        log.info("Starting from water: no first arrival could be picked.")
        return False
    delay = float(np.nanquantile(np.abs(delays), 0.98))
    periods = delay * 0.75 * highest
    log.info(
        "Starting from %s: arrivals are up to %.2f us off, %.2f periods of the first level%s.",
        "rays" if periods > _SAFE_PERIODS else "water",
        1e6 * delay,
        periods,
        ", so water would skip cycles" * (periods > _SAFE_PERIODS),
    )
    return periods > _SAFE_PERIODS


def ray_image(
    scan: Scan, region: Region, settings: RaySettings, device: Device, threads: int
) -> tuple[Medium, dict[str, Any]]:
    picks = _picks(scan, np.arange(len(scan.emitters)), settings)
    return reconstruct(scan, picks, region, settings, device, threads)


def resolved_by_rays(image: Medium, prepared: Prepared) -> Medium:
    """Without what is much finer than the first Fresnel zone, which rays cannot have seen."""
    scan = prepared.scan
    fresnel = np.sqrt(scan.water / prepared.band.spectrum.centre * scan.size)
    slowness = gaussian_filter(1 / image.sound_speed, 0.08 * fresnel / image.grid.spacing[0])
    return replace(image, sound_speed=1 / slowness)
