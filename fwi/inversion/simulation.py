"""Scans simulated from a medium."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fwi.errors import InputError
from fwi.gradient.encoding import Sources
from fwi.inversion.jobs import TraceJob
from fwi.inversion.near_field import near_field_errors
from fwi.inversion.workers import Compute, Layout, Workers, check_grid_fits, open_workers
from fwi.model.grid import enclosing
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.model.spectrum import Spectrum
from fwi.model.traces import LazyTraces, Traces, in_memory
from fwi.wave.clock import LEAD_STEPS, Clock
from fwi.wave.domain import ACCURATE, Correction, Domain
from fwi.wave.physics import Physics, lacks_reference
from fwi.wave.solver import Setup
from fwi.wave.stability import limiting_speed
from fwi.wave.workspace import count_fields

log = logging.getLogger(__name__)

# Shares of the grid's Nyquist frequency: what is kept whole, and where the band ends.
_PASSBAND, _STOPBAND = 0.8, 0.93
# Soft tissue always gets the step of this speed, relative to water's. An object run and a water
# run then share their discretisation, and cancel until the scattered wave arrives.
_USUAL_FASTEST = 1.2


def needed_spacing(like: Scan) -> float:
    """The coarsest spacing that carries the pulse down to a hundredth of its peak."""
    pulses = like.waveforms
    return _PASSBAND * like.water / (2 * Spectrum.of(pulses.values, pulses.time).edges(0.01)[1])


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
    ) -> "Simulation":
        if medium.grid.ndim != like.ndim:
            raise InputError(f"the medium is {medium.grid.ndim}D, but the array is {like.ndim}D")
        if like.carrier or np.iscomplexobj(like.waveforms.values):
            raise InputError("a simulated scan is not baseband: give it a real pulse and its axis")
        medium.check_values()
        samples, like = like.axis.count, like.reaching_back()
        water, needed, own = like.water, needed_spacing(like), min(medium.grid.spacing)
        spacing = spacing or (own if 0.4 * needed <= own <= needed else 0.75 * needed)
        spectrum = Spectrum.of(like.sent, like.axis)
        _check_band(spectrum, water / (2 * spacing), spacing, needed)

        box = enclosing(*filter(None, [like.box, medium.support(water)]))
        check_grid_fits(box, spacing, workers, "simulate.spacing")
        domain_for = partial(
            Domain.around,
            box,
            spacing,
            water,
            boundary=ACCURATE[like.ndim],
            correction=correction,
            anchor=medium.grid.origin,
        )
        domain = domain_for(_USUAL_FASTEST * water)
        medium = medium.on(domain.grid, water)
        physics = Physics.of(medium, spectrum.centre)
        if physics.absorption and lacks_reference(medium):
            log.warning(
                "With an exponent near 1 there is no sound speed at zero frequency. Taking it at "
                "%.0f kHz; give the medium a reference_frequency to choose.",
                spectrum.centre / 1e3,
            )
        fastest = limiting_speed(workers.device, medium, domain, physics)
        domain = domain_for(max(fastest, _USUAL_FASTEST * water))

        clock = Clock.between(like.axis, domain, *_band(domain), LEAD_STEPS)
        sources = Sources(like.sent, like.axis.step, like.firing)
        job = TraceJob(Setup(domain, physics, clock, like), medium, sources)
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

    def shots(self, workers: Workers, first: int = 0) -> Iterator[np.ndarray]:
        """Each shot's traces in turn."""
        workers.install(self.job, self.layout)
        scan, domain = self.job.setup.scan, self.job.setup.domain
        errors = near_field_errors(scan, self.job.sources, scan.axis, _band(domain), domain)
        shots = range(first, scan.shots)
        for shot, traces in zip(shots, workers.map(None, shots)):
            if shot in errors:
                receivers, values = errors[shot]
                traces = traces.copy()
                traces[receivers, : values.shape[1]] -= values
            yield traces[:, -self.samples :]


def _band(domain: Domain) -> tuple[float, float]:
    return _PASSBAND * domain.nyquist, _STOPBAND * domain.nyquist


def _check_band(spectrum: Spectrum, nyquist: float, spacing: float, needed: float) -> None:
    power = spectrum.amplitude**2
    lost = np.sqrt(power[spectrum.frequencies > _STOPBAND * nyquist].sum() / power.sum())
    message = (
        f"a spacing of {1e3 * spacing:g} mm cuts off {100 * lost:.0f} % of the pulse, which needs "
        f"{1e3 * needed:.2g} mm"
    )
    if lost > 0.7:
        raise InputError(f"simulate.spacing: {message}. A bare number is in metres")
    if lost > 0.02:
        log.warning("%s%s.", message[0].upper(), message[1:])


def with_noise(traces: Traces, decibels: float, seed: tuple[int, ...]) -> Traces:
    """White noise, `decibels` below the median trace's root mean square."""
    sizes = [np.sqrt(np.mean(traces[e].astype(float) ** 2, axis=1)) for e in range(traces.shape[0])]
    level = float(np.median(sizes)) * 10 ** (-decibels / 20)
    return LazyTraces(traces.shape, partial(_noisy, traces, level, seed))


def _noisy(traces: Traces, level: float, seed: tuple[int, ...], emitter: int) -> np.ndarray:
    noise = np.random.default_rng([*seed, emitter]).standard_normal(traces.shape[1:])
    return (traces[emitter] + level * noise).astype(np.float32)


def simulate(
    medium: Medium,
    like: Scan,
    spacing: float | None = None,
    noise: float | None = None,
    seed: int = 0,
    compute: Compute | None = None,
) -> Scan:
    """The scan of a medium with the elements, pulse and time axis of `like`.

    `noise` is the signal-to-noise ratio in dB.
    """
    with open_workers(compute or Compute()) as workers:
        shots = Simulation.of(medium, like, spacing, workers).shots(workers)
        traces = np.array([shot.astype(np.float32) for shot in shots])
    if noise is not None:
        traces = in_memory(with_noise(traces, noise, (seed, 0)))
    return replace(like.bare, traces=traces, water_speed=like.water)
