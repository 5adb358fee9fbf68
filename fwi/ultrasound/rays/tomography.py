"""Sound speed from delays against water: along straight rays first, then along bent ones."""

import logging
import time
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.backend.cpu import CpuDevice
from fwi.backend.device import Device
from fwi.core.grid import Grid
from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.core.settings import fields as f
from fwi.core.settings.section import Section
from fwi.errors import InputError
from fwi.ultrasound.rays.linear import LinearProblem
from fwi.ultrasound.rays.linking import Linker, Shooting, chunks, link
from fwi.ultrasound.rays.picking import Picker, Picks
from fwi.ultrasound.rays.projection import Projection
from fwi.ultrasound.rays.tracing import Scheme, Tracer

log = logging.getLogger(__name__)

_CELLS_ACROSS = {2: 90, 3: 48}
_KNOTS = 16
# Rays are traced through the image smoothed by this many cells, since the waves that they stand
# for do not feel finer detail.
_TRACING_SMOOTHING = 1.5
_BENDING = 3
# By default bent rays must bring the residual down to this share of the straight rays'.
_BENDING_GAIN = 0.9
_FEWEST_RAYS = 20


class RaySettings(Section):
    """The settings of [ray tomography](rays.md), which `start: rays` uses."""

    KEY = "invert.rays"
    spacing: f.Spacing | None = None
    """The size of the ray image's cells. By default it is chosen from the array's size."""
    bending: Annotated[int, f.count(0, 100)] | None = None
    """How many times the rays are traced again through the latest image; 0 keeps them straight. The
    default is 3, if bent rays fit the delays better."""
    weight: f.Positive | None = None
    """The weight of the penalty on roughness. By default it is chosen by cross-validation."""
    picker: f.Choice[Picker] = "correlation"
    """How a first arrival is timed: by correlation with the wave through water, or by its onset."""
    scheme: f.Choice[Scheme] = "mixed_step"
    """The numerical scheme that steps a ray through the image."""
    linker: f.Choice[Linker] = "broyden"
    """The method that finds the direction in which a ray must leave to reach its receiver."""
    most: Annotated[int, f.count(100, 10**12)] = 100_000
    """The largest number of rays to use. If the scan has more, this many are drawn at random."""


@dataclass(frozen=True)
class RayRecord:
    """How a ray image was made. Residuals are mean errors of the delays, in seconds."""

    rays: int
    weight: float
    unlinked: list[int]
    bent: bool
    straight_residual: float
    mean_residual: float
    seconds: float


def reconstruct(
    scan: Scan, picks: Picks, region: Region, settings: RaySettings, device: Device, threads: int
) -> tuple[Medium, RayRecord]:
    """The image, and a record of how it was made."""
    began = time.perf_counter()
    spacing = settings.spacing or scan.size / _CELLS_ACROSS[scan.ndim]
    low, high = region.box
    grid = Grid.covering((low - 4 * spacing, high + 4 * spacing), spacing)
    mask, host = region.mask(grid), CpuDevice(threads)

    emitter, receiver = np.nonzero(np.isfinite(picks.delays) & (scan.distances > 4 * spacing))
    if len(emitter) < _FEWEST_RAYS:
        raise InputError(f"only {len(emitter)} first arrivals are usable, too few for rays")
    chosen = np.sort(np.random.default_rng(0).permutation(len(emitter))[: settings.most])
    emitter, receiver = emitter[chosen], receiver[chosen]
    origins, targets = scan.emitters[emitter], scan.receivers[receiver]
    excess = scan.water * picks.delays[emitter, receiver]
    confidence = picks.confidence[emitter, receiver]

    def problem(paths: np.ndarray, kept: np.ndarray) -> LinearProblem:
        length = np.linalg.norm(np.diff(paths, axis=1), axis=-1).sum(axis=1)
        detour = length - np.linalg.norm(targets - origins, axis=1)
        data = np.where(kept, excess - detour, 0) / spacing
        return LinearProblem(Projection(host, grid, paths), mask, data, confidence**2 * kept)

    linear = problem(np.stack([origins, targets], axis=1), np.ones(len(origins), bool))
    weight = settings.weight or linear.best_weight(scan.emitters[emitter], scan.receivers[receiver])
    straight = contrast = linear.solve(weight)
    straight_residual = residual = linear.mean_residual(straight)
    aims, unlinked = None, []
    for _ in range(_BENDING if settings.bending is None else settings.bending):
        index = 1 + gaussian_filter(contrast, _TRACING_SMOOTHING)
        tracer = Tracer(device, grid, index, settings.scheme)
        links = link(tracer, origins, targets, aims, settings.linker)
        aims, linked = links.aims, int(links.linked.sum())
        unlinked.append(len(origins) - linked)
        log.info(
            "Linked %d of %d rays, with %.1f traced each.",
            linked,
            len(origins),
            links.traced.mean(),
        )
        linear = problem(_paths(tracer, origins, targets, aims), links.linked)
        contrast = linear.solve(weight, contrast)
        residual = linear.mean_residual(contrast)
        if settings.bending is None and residual > straight_residual:
            break
    bent = aims is not None
    if settings.bending is None and residual > _BENDING_GAIN * straight_residual:
        log.info("Bent rays explain the delays no better than straight ones: keeping those.")
        contrast, residual, bent = straight, straight_residual, False
    first, last = (value * spacing / scan.water for value in (straight_residual, residual))
    seconds = time.perf_counter() - began
    record = RayRecord(len(origins), weight, unlinked, bent, first, last, seconds)
    speed = scan.water / (1 + np.clip(contrast, -0.5, 1))
    return Medium(grid, speed.astype(np.float32), mask=mask), record


def _paths(
    tracer: Tracer, origins: np.ndarray, targets: np.ndarray, aims: np.ndarray
) -> np.ndarray:
    """Polylines from each emitter exactly to its receiver."""
    paths = np.empty((len(origins), _KNOTS + 1, origins.shape[1]), np.float32)
    share = np.linspace(0, 1, _KNOTS + 1)[1:, None]
    for chunk in chunks(len(origins)):
        start, end = origins[chunk], targets[chunk]
        directions = Shooting(tracer, start, end).directions(slice(None), aims[chunk])
        knots = tracer.trace(start, end, directions, _KNOTS).knots
        paths[chunk, 0] = start
        paths[chunk, 1:] = knots + share * (end[:, None] - knots[:, -1:])
    return paths
