"""Scans simulated from a medium."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.simulation.enclosure import enclosed
from fwi.acoustics.simulation.inputs import medium_to_simulate, scan_to_simulate
from fwi.acoustics.simulation.job import TraceJob
from fwi.acoustics.simulation.near_field import near_field_errors
from fwi.acoustics.simulation.settings import Simulate
from fwi.acoustics.simulation.setup import MARGIN, band_of, needed_spacing, set_up
from fwi.acoustics.wave.domain import Correction
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.ring import RingChoice
from fwi.acoustics.wave.workspace import check_grid_fits, count_fields
from fwi.core.grid import TimeAxis
from fwi.core.medium import Medium
from fwi.core.pulses import ricker
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.core.stack import within_slices
from fwi.core.traces import LazyTraces, Traces
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Layout, Workers

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Simulation:
    job: TraceJob
    layout: Layout
    memory: float
    samples: int
    """Of the record. The job's axis also reaches back to the first firing."""

    @classmethod
    def of(
        cls,
        medium: Medium,
        like: Scan,
        spacing: float | None,
        workers: Workers,
        correction: Correction = "warp",
        tolerance: float | None = None,
        virtual_ring: RingChoice = "auto",
    ) -> "Simulation":
        setup, medium = set_up(medium, like, spacing, workers, correction, tolerance=tolerance)
        scan, physics, samples = setup.scan, setup.physics, like.axis.count
        job = TraceJob(setup, medium, Sources(scan.sent, scan.axis.step, scan.firing))
        job = enclosed(job, virtual_ring, bool(workers.memory()[1]), tolerance)
        if virtual_ring == "always" and not job.direct:
            log.warning(
                "There is no virtual ring: it needs 2D, `time_correction: warp`, an object, and "
                "room for a circle between that and the elements."
            )
        layout = workers.layout(job.cells, like.shots)
        while True:
            fields = count_fields(like.ndim, physics, layout.shots) + 4 * len(medium.maps)
            memory = 4 * job.cells * fields * layout.lanes
            if memory < workers.memory()[0] or layout == Layout(1, 1):
                return cls(job, layout, memory, samples)
            layout = layout.halved()

    def in_water(self) -> "Simulation":
        """The same simulation without the object."""
        setup = replace(self.job.setup, physics=Physics())
        water = Medium.water(setup.domain.grid, setup.domain.water_speed)
        return replace(self, job=replace(self.job, setup=setup, medium=water))

    def shots(self, workers: Workers, shots: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        """The traces of each of these shots in turn, or of all."""
        workers.install(self.job, self.layout)
        scan, domain = self.job.setup.scan, self.job.setup.domain
        errors = {}
        if not self.job.direct:
            errors = near_field_errors(scan, self.job.sources, scan.axis, band_of(domain), domain)
        shots = range(scan.shots) if shots is None else shots
        for shot, traces in zip(shots, workers.map(None, shots)):
            if shot in errors:
                receivers, values = errors[shot]
                traces = traces.copy()
                traces[receivers, : values.shape[1]] -= values
            yield traces[:, -self.samples :]


def planned(
    section: Simulate, seed: int, workers: Workers
) -> tuple[Scan, Medium, list[Simulation]]:
    """The scan without its traces, the medium, and the runs with the object and without."""
    like = scan_to_simulate(section)
    needed, is_phantom = needed_spacing(like), getattr(section.medium, "phantom", None)
    check_grid_fits(like.box, section.spacing or needed, workers.memory()[0], "simulate.spacing")
    medium = medium_to_simulate(section, like, section.spacing or MARGIN * needed, seed)
    is_own = is_phantom and not section.tolerance
    spacing = section.spacing or (medium.grid.spacing[0] if is_own else None)
    simulation = Simulation.of(
        medium,
        like,
        spacing,
        workers,
        section.time_correction,
        section.tolerance,
        section.virtual_ring,
    )
    return like, medium, [simulation, *([simulation.in_water()] if section.water_shot else [])]


def recorded(like: Scan, clean: Sequence[Traces], section: Simulate, seed: int) -> Scan:
    """`clean` has the traces of each run."""
    noise = section.noise
    runs = [t if noise is None else with_noise(t, noise, (seed, i)) for i, t in enumerate(clean)]
    scan = replace(like, traces=runs[0], water_traces=runs[1] if runs[1:] else None)
    return within_slices(scan) if section.is_stack else scan


def with_noise(traces: Traces, decibels: float, seed: tuple[int, ...]) -> Traces:
    """White noise, `decibels` below the median trace's root mean square."""
    sizes = [np.sqrt(np.mean(traces[e].astype(float) ** 2, axis=1)) for e in range(traces.shape[0])]
    level = float(np.median(sizes)) * 10 ** (-decibels / 20)
    return LazyTraces(traces.shape, partial(_noisy, traces, level, seed))


def _noisy(traces: Traces, level: float, seed: tuple[int, ...], emitter: int) -> np.ndarray:
    noise = np.random.default_rng([*seed, emitter]).standard_normal(traces.shape[1:])
    return (traces[emitter] + level * noise).astype(np.float32)


def simulate(
    medium: Medium | Any,
    like: Scan | Any = None,
    spacing: float | str | None = None,
    noise: float | str | None = None,
    seed: int = 0,
    compute: Compute | dict[str, Any] | None = None,
    **keys: Any,
) -> Scan:
    """The scan of a medium with the elements, pulse and time axis of `like`.

    The arguments are the keys of a config's `simulate`. `noise` is the signal-to-noise ratio in dB.
    """
    section = Simulate.of(
        {"medium": medium, "like": like, "spacing": spacing, "noise": noise} | keys
    )
    with open_workers(Compute.of(compute)) as workers:
        like, _, runs = planned(section, seed, workers)
        clean = [np.array([s.astype(np.float32) for s in run.shots(workers)]) for run in runs]
    return recorded(like, clean, section, seed).in_memory()


def predicted(image: Medium, scan: Scan, shots: Any, compute: Compute) -> np.ndarray:
    """What a calibrated scan would hold of some shots, if the image were its object."""
    like, chosen, lines = scan.bare, scan.chosen(shots), scan.frequencies
    if lines is not None and scan.spectra is not None:
        # Calibrated spectra are the response to a unit source, so any pulse can be divided out.
        end = 2 * like.distances.max() / like.water + like.firing.delays.max() + 6 / lines.min()
        time = TimeAxis(0.0, 1 / (6 * lines.max()), int(6 * lines.max() * end))
        like = replace(like, time=time, pulse=ricker(time.times, 0.6 * lines.max()))
    # An estimated pulse has noise at every frequency, for which no grid is fine enough.
    spacing = max(
        needed_spacing(like), min(needed_spacing(like, 0.1), min(image.grid.spacing)) / 1.5
    )
    with open_workers(compute) as workers:
        simulation = Simulation.of(image, like, spacing, workers)
        traces = np.array(list(simulation.shots(workers, chosen.ravel().tolist())))
    if lines is not None and scan.spectra is not None:
        turns = np.exp(-2j * np.pi * np.outer(like.axis.times, lines))
        traces = traces @ turns / (like.sent @ turns)
    return traces.reshape(*chosen.shape, *traces.shape[1:])
