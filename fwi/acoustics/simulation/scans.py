"""Scans simulated from a medium."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fwi.acoustics.signal.shots import Sources
from fwi.acoustics.simulation.enclosure import enclosed, in_band
from fwi.acoustics.simulation.inputs import medium_to_simulate, scan_to_simulate
from fwi.acoustics.simulation.job import TraceJob
from fwi.acoustics.simulation.near_field import near_field_errors
from fwi.acoustics.simulation.settings import Simulate
from fwi.acoustics.simulation.setup import MARGIN, band_of, discretise, needed_spacing, setup_of
from fwi.acoustics.wave.domain import Correction
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.ring import RingChoice
from fwi.acoustics.wave.workspace import check_grid_fits, count_fields
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.core.stack import within_slices
from fwi.core.traces import LazyTraces, Traces
from fwi.parallel.opening import open_workers
from fwi.parallel.workers import Layout, Workers


@dataclass(frozen=True, eq=False)
class Simulation:
    """One scan of one medium, ready for the workers to run."""

    job: TraceJob
    layout: Layout
    memory: float
    samples: int
    """The number of samples in the record. The job's axis also reaches back to the first firing."""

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
        samples, on_gpu = like.axis.count, bool(workers.memory()[1])
        chosen, like, medium = discretise(
            medium, like, spacing, workers, correction, tolerance=tolerance
        )
        chosen = enclosed(chosen, like, medium.differs(like.water), virtual_ring, on_gpu, tolerance)
        physics, domain = chosen.physics, chosen.domain
        job = TraceJob(
            setup_of(chosen, like),
            medium.framed(domain.grid, like.water),
            Sources(like.sent, like.axis.step, like.firing),
            direct=in_band(like, band_of(domain)) if chosen.ring else None,
        )
        layout = workers.layout(job.cells, like.shots)
        while True:
            fields = count_fields(like.ndim, physics, layout.shots) + 4 * len(medium.maps)
            memory = 4 * job.cells * fields * layout.lanes
            if memory < workers.memory()[0] or layout == Layout(1, 1):
                return cls(job, layout, memory, samples)
            layout = layout.halved()

    def in_water(self) -> "Simulation":
        """Return the same simulation without the object."""
        setup = replace(self.job.setup, physics=Physics())
        water = Medium.water(setup.domain.grid, setup.domain.water_speed)
        return replace(self, job=replace(self.job, setup=setup, medium=water))

    def shots(self, workers: Workers, shots: Sequence[int] | None = None) -> Iterator[np.ndarray]:
        """Yield the traces of each of these shots in turn, or of all."""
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
    """Return the scan without its traces, the medium, and the runs with the object and without."""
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
    """Return the scan that holds the `clean` traces of each run, with noise added."""
    noise = section.noise
    runs = [t if noise is None else with_noise(t, noise, (seed, i)) for i, t in enumerate(clean)]
    scan = replace(like, traces=runs[0], water_traces=runs[1] if runs[1:] else None)
    return within_slices(scan) if section.is_stack else scan


def with_noise(traces: Traces, decibels: float, seed: tuple[int, ...]) -> Traces:
    """Add white noise, `decibels` below the median trace's root mean square."""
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
    """Simulate the scan of a medium, as a config's `simulate` does.

    The solver steps the wave equation by a k-space pseudospectral method:

        (1 / c^2) d2p/dt2 - rho div(grad(p) / rho) + losses = s(t) delta(x - x_emitter)

    Here c is the sound speed, rho the density and s the pulse. In 3D water, the pressure at a
    distance r is s(t - r / c) / (4 pi r), whatever the grid and the time step.

    Args:
        medium: The object, as a `Medium`, an image file or the keys of a built-in phantom. Outside
            its grid is water.
        like: A `Scan` or a scan file, whose elements, pulse and time axis are copied. Without it,
            give the keys `array` and `pulse`.
        spacing: The size of the solver's cells, in m or with a unit. The default carries the pulse.
        noise: How far white noise lies below the median trace, in dB. The default is no noise.
        seed: The seed of the noise, and of a built-in phantom.
        compute: The device, threads, workers and memory, as a `Compute` or its keys.
        keys: The other keys of `simulate`, such as `water_shot` and `tolerance`.

    Returns:
        The scan, whose `traces` are in memory with the axes (shot, receiver, sample).

    Example:
        truth = fwi.breast(ndim=2, radius=0.02, spacing=0.6e-3)
        ring = {"type": "ring", "radius": "30 mm", "emitters": 16, "receivers": 64}
        scan = fwi.simulate(truth, array=ring, pulse={"frequency": "250 kHz"}, noise="40 dB")
    """
    section = Simulate.of(
        {"medium": medium, "like": like, "spacing": spacing, "noise": noise} | keys
    )
    with open_workers(Compute.of(compute)) as workers:
        like, _, runs = planned(section, seed, workers)
        clean = [np.array([s.astype(np.float32) for s in run.shots(workers)]) for run in runs]
    return recorded(like, clean, section, seed).in_memory()


def predicted(image: Medium, scan: Scan, shots: Any, compute: Compute) -> np.ndarray:
    """Return what a calibrated scan would hold of some shots, if the image were its object."""
    like, chosen = scan.to_simulate().reaching_back(), scan.chosen(shots)
    # An estimated pulse has noise at every frequency, for which no grid is fine enough.
    spacing = max(
        needed_spacing(like), min(needed_spacing(like, 0.1), min(image.grid.spacing)) / 1.5
    )
    with open_workers(compute) as workers:
        simulation = Simulation.of(image, like, spacing, workers)
        traces = np.array(list(simulation.shots(workers, chosen.ravel().tolist())))
    traces = scan.readout.as_recorded(scan.readout(traces))
    return traces.reshape(*chosen.shape, *traces.shape[1:])
