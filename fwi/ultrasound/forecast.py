"""What an inversion is likely to take, from samples of its work. No image depends on it."""

import logging
import time
from dataclasses import replace

import numpy as np

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.backend.device import Device
from fwi.calibration.preparation import CalibratedScan
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.ultrasound.background import margin
from fwi.ultrasound.history import History
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.rays import tomography
from fwi.ultrasound.rays.picking import pick
from fwi.ultrasound.rays.tomography import RaySettings
from fwi.ultrasound.start import picks_of, starts_from_rays
from fwi.ultrasound.strategies.base import Strategy

# A path with this share of the long delays has crossed the object.
_SHADOW = 0.15
_SAMPLED_SHOTS, _SAMPLED_RAYS = 32, 4000


def forecast(history: History, strategy: Strategy) -> tuple[float | None, list[Plan]]:
    """Return the seconds of a start from rays, and plans as the object's shadow suggests them."""
    intake, scan, settings, levels = history.intake, history.scan, history.settings, history.levels
    region, seconds, inside, plans = intake.region, None, None, []
    if starts_from_rays(history.calibrated, settings, levels):
        seconds = ray_seconds(scan, region, settings.rays, intake.workers.device, intake.threads)
    if history.calibrated and settings.region is None and levels:
        inside = shadowed(history.calibrated, region)
    for index, level in enumerate(levels):
        if inside is not None and (seconds or index >= strategy.outlining_levels):
            coarser = levels[max(index - 1, 0)].spacing
            water = margin(np.ptp(inside, axis=0).max(), scan.size, coarser)
            region = intake.region.around(inside, water)
        plans.append(strategy.plan(history, level, history.image, region))
    return seconds, plans


def shadowed(calibrated: CalibratedScan, region: Region) -> np.ndarray | None:
    """Return the points of a 2D region that lie between delayed paths from every emitter.

    That is about the object's convex hull.
    """
    scan, live = calibrated.scan, np.flatnonzero(calibrated.usable.any(axis=1))
    if scan.ndim == 3 or not scan.is_in_time or not scan.firing.is_single:
        return None
    delays = pick(scan, live[evenly_spaced_indices(len(live), _SAMPLED_SHOTS)]).delays
    delays = np.nan_to_num(np.abs(delays))
    late = delays > _SHADOW * np.quantile(delays[delays > 0] if delays.any() else 0, 0.98)
    points = region.grid.origin + np.argwhere(region.depth > 0) * region.grid.spacing
    for emitter in np.flatnonzero(late.sum(axis=1) > 2).tolist():
        ends, places = (
            (p - scan.emitters[emitter]) @ [1, 1j] for p in (scan.receivers[late[emitter]], points)
        )
        fan, angles = (np.angle(z * ends.mean().conj()) for z in (ends, places))
        points = points[(angles >= fan.min()) & (angles <= fan.max())]
    # Fewer may lie in a line.
    return points if len(points) > max(region.grid.shape) else None


def ray_seconds(
    scan: Scan, region: Region, settings: RaySettings, device: Device, threads: int
) -> float:
    """Estimate the seconds that the ray image takes, by making one from some of the rays."""
    shots, began = evenly_spaced_indices(scan.shots, _SAMPLED_SHOTS), time.perf_counter()
    picks = picks_of(scan, shots, settings)
    factor = scan.shots / len(shots) if scan.delays is None else 1
    picking = factor * (time.perf_counter() - began)
    few, level = replace(settings, most=min(settings.most, _SAMPLED_RAYS)), tomography.log.level
    tomography.log.setLevel(logging.WARNING)  # what it finds is not what the run will
    try:
        record = tomography.reconstruct(scan, picks, region, few, device, threads)[1]
    finally:
        tomography.log.setLevel(level)
    rays = min(settings.most, factor * np.isfinite(picks.delays).sum())
    return picking + record.seconds * rays / record.rays


def reading_seconds(plan: Plan) -> float:
    """Estimate the seconds that one thread takes to bring all traces to a level's band."""
    data = plan.data.scattered(0) if plan.ring else plan.data
    shots, began = data.live[evenly_spaced_indices(len(data.live), 3)].tolist(), time.perf_counter()
    for shot in shots:
        data.traces.rows(shot)
    return (time.perf_counter() - began) * len(data.live) / len(shots)
