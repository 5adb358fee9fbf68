"""The first image: water, a given one, or one from rays."""

import logging
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.wave.water import water_shot
from fwi.backend.device import Device
from fwi.backend.threads import thread_map
from fwi.calibration.preparation import CalibratedScan
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.core.traces import existing
from fwi.errors import InputError
from fwi.ultrasound.rays.picking import Picks, pick, without_outliers
from fwi.ultrasound.rays.tomography import RayRecord, RaySettings, reconstruct
from fwi.ultrasound.settings import Level, Settings

log = logging.getLogger(__name__)

# A cycle is skipped at half a period. This leaves room for the band above its middle.
_SAFE_PERIODS = 0.3
_SAMPLED_EMITTERS = 8
_SAMPLED_SHOTS = 16
# Of the time through water. Not even bone changes many paths by this much.
_LARGEST_DELAY = 0.6


def picks_of(scan: Scan, shots: np.ndarray, settings: RaySettings) -> Picks:
    if scan.delays is not None:
        known = np.isfinite(scan.delays) & (scan.distances > 0)
        shares = np.abs(scan.delays[known]) * scan.water / scan.distances[known]
        if shares.size and (share := np.quantile(shares, 0.8)) > _LARGEST_DELAY:
            raise InputError(
                f"delays reach {share:.3g} times the travel time through water. They must be the "
                "first arrival less that through water, in seconds"
            )
        return without_outliers(scan, Picks(scan.delays, np.ones(scan.delays.shape)))
    if not scan.has_arrivals:
        raise InputError(
            "rays need the first arrival of single emitters, which spectra and shots of several "
            "emitters do not have: use `start: water`"
        )
    return without_outliers(scan, pick(scan, shots, settings.picker))


def transmitted_energy(calibrated: CalibratedScan) -> float | None:
    """Return the energy that reaches the receivers, as a share of what would through water.

    Scattering only moves energy between receivers. On a ring or a bowl, the flux through a
    receiver is its trace's energy times a cosine that is proportional to its distance.
    """
    scan, live = calibrated.scan, np.flatnonzero(calibrated.usable.any(axis=1))
    if not scan.is_in_time:
        return None
    traces, record = scan.recorded, calibrated.source.record
    noise = record.time.count * np.mean(record.noise.amplitude**2)

    def flux_of(shot: int) -> np.ndarray:
        heard, rows = existing(traces, shot)
        energies = (np.array([rows, water_shot(scan, shot, heard)]) ** 2).sum(axis=-1)
        if calibrated.instrument.spreading == scan.ndim:
            energies[0] -= noise / calibrated.instrument.gains(shot, heard) ** 2
        return energies @ calibrated.source.paths.longest[shot, heard]

    flux = np.sum(
        thread_map(flux_of, live[evenly_spaced_indices(len(live), _SAMPLED_SHOTS)].tolist()), axis=0
    )
    return float(flux[0] / flux[1])


def starts_from_rays(
    calibrated: CalibratedScan | None, settings: Settings, levels: list[Level]
) -> bool:
    if settings.start != "auto":
        return settings.start == "rays"
    # With no levels, the ray image is the result.
    if not (calibrated and levels):
        return True
    if levels[0].guarded and calibrated.scan.has_arrivals:
        log.info("Starting from rays: the first level is guarded, as for a narrow band.")
        return True
    return water_would_skip_cycles(calibrated, levels[0].frequency, settings.rays)


def water_would_skip_cycles(
    calibrated: CalibratedScan, highest: float, settings: RaySettings
) -> bool:
    """Say whether water is too far off the data, in a band that ends at `highest`."""
    scan, live = calibrated.scan, np.flatnonzero(calibrated.usable.any(axis=1))
    if not scan.has_arrivals:
        return False
    delays = picks_of(
        scan, live[evenly_spaced_indices(len(live), _SAMPLED_EMITTERS)], settings
    ).delays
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
        ", so water would skip cycles" if periods > _SAFE_PERIODS else "",
    )
    return periods > _SAFE_PERIODS


def ray_image(
    scan: Scan, region: Region, settings: RaySettings, device: Device, threads: int
) -> tuple[Medium, RayRecord]:
    picks = picks_of(scan, np.arange(scan.shots), settings)
    return reconstruct(scan, picks, region, settings, device, threads)


def resolved_by_rays(image: Medium, calibrated: CalibratedScan) -> Medium:
    """Remove what is much finer than the first Fresnel zone, which rays cannot have seen."""
    scan = calibrated.scan
    fresnel = np.sqrt(scan.water / calibrated.band.spectrum.centre * scan.size)
    slowness = gaussian_filter(1 / image.sound_speed, 0.08 * fresnel / image.grid.spacing[0])
    return replace(image, sound_speed=1 / slowness)
