"""The grid and the time step on which a scan is simulated."""

import logging
from dataclasses import replace

import numpy as np

from fwi.acoustics.discretisation import USUAL_FASTEST, Discretisation, with_local_forms
from fwi.acoustics.simulation.detail import coarsened
from fwi.acoustics.simulation.tolerance import (
    PASSBAND,
    STOPBAND,
    USUAL,
    allows_local_forms,
    boundary_for,
    grid_for,
    is_soft,
)
from fwi.acoustics.wave.clock import LEAD_STEPS
from fwi.acoustics.wave.domain import Boundary, Correction, Domain
from fwi.acoustics.wave.physics import Physics, lacks_reference
from fwi.acoustics.wave.solver import Setup
from fwi.acoustics.wave.stability import limiting_speed
from fwi.acoustics.wave.workspace import check_grid_fits
from fwi.core.grid import Box, enclosing
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum
from fwi.errors import InputError
from fwi.parallel.workers import Workers

log = logging.getLogger(__name__)

# The default spacing, as a share of the coarsest that carries the pulse.
MARGIN = 0.75


def needed_spacing(like: Scan, share: float = 0.01) -> float:
    """Return the coarsest spacing that carries the pulse down to this share of its peak."""
    pulses = like.waveforms
    return PASSBAND * like.water / (2 * Spectrum.of(pulses.values, pulses.time).edges(share)[1])


def default_spacing(medium: Medium, like: Scan) -> float:
    """Return the medium's own spacing if that suits the pulse, and else one that does."""
    needed, own = needed_spacing(like), min(medium.grid.spacing)
    return own if 0.4 * needed <= own <= needed else MARGIN * needed


def discretise(
    medium: Medium,
    like: Scan,
    spacing: float | None,
    workers: Workers,
    correction: Correction = "warp",
    boundary: Boundary | None = None,
    room: Box | None = None,
    fastest: float | None = None,
    tolerance: float | None = None,
) -> tuple[Discretisation, Scan, Medium]:
    """Choose the grid and the time step on which a medium is simulated.

    The grid also covers `room`, and the step also suits speeds up to `fastest`. It returns the
    discretisation, the scan with an axis that reaches back to the first firing, and the medium on
    the solver's grid.
    """
    if medium.grid.ndim != like.ndim:
        raise InputError(f"the medium is {medium.grid.ndim}D, but the array is {like.ndim}D")
    if like.carrier or np.iscomplexobj(like.waveforms.values):
        raise InputError("a simulated scan is not baseband: give it a real pulse and its axis")
    medium.check_values()
    _check_surroundings(medium, like)
    if tolerance:
        spacing, boundary = grid_for(medium, like, tolerance, spacing, needed_spacing(like))
        fastest = like.water
    like, water = like.reaching_back(), like.water
    spacing, spectrum = spacing or default_spacing(medium, like), Spectrum.of(like.sent, like.axis)
    _check_band(spectrum, water / (2 * spacing), spacing, needed_spacing(like), tolerance or 0)

    box = enclosing(*filter(None, [like.box, medium.support(water), room]))
    check_grid_fits(box, spacing, workers.memory()[0], "simulate.spacing")
    boundary = boundary or boundary_for(like, spacing, USUAL[like.ndim])
    # Soft tissue always gets the same step. An object run and a water run then share their
    # discretisation, and cancel until the scattered wave arrives.
    usual = USUAL_FASTEST * water
    domain = Domain.around(box, spacing, water, usual, boundary, correction, medium.grid.origin)
    moved = coarsened if tolerance and is_soft(medium, water) else Medium.on
    medium = moved(medium, domain.grid, water)
    physics = Physics.of(medium, spectrum.centre)
    if physics.absorption and lacks_reference(medium):
        log.warning(
            "With an exponent near 1 there is no sound speed at zero frequency. Taking it at "
            "%.0f kHz; give the medium a reference_frequency to choose.",
            spectrum.centre / 1e3,
        )
    if allows_local_forms(tolerance) and (physics.density or physics.absorption):
        physics = with_local_forms(physics, replace(medium, mask=medium.differs(water)), domain, ())
    limit = limiting_speed(workers.device, medium, domain, physics)
    return Discretisation(domain.stepped_for(max(limit, fastest or usual)), physics), like, medium


def setup_of(chosen: Discretisation, like: Scan) -> Setup:
    """Return what a solver needs to simulate a scan in all the band that the grid carries."""
    band = band_of(chosen.domain)
    return chosen.setup_for(like, like.axis, band, band[1], LEAD_STEPS)


def _check_surroundings(medium: Medium, like: Scan) -> None:
    bath, (low, high), array = medium.bath, medium.grid.box, like.box
    if bath and abs(bath - like.water) > 0.5:
        log.warning(
            "The medium has %.1f m/s at its edge, but the water beyond it has %.1f. If they are "
            "the same water, give both one speed: see the scan's water_speed.",
            bath,
            like.water,
        )
    if (low > array[1]).any() or (high < array[0]).any():
        log.warning("The medium lies wholly outside the array. Check its grid's origin.")


def band_of(domain: Domain) -> tuple[float, float]:
    """Return the frequency up to which a grid keeps a wave whole, and where its band ends."""
    return PASSBAND * domain.nyquist, STOPBAND * domain.nyquist


def _check_band(
    spectrum: Spectrum, nyquist: float, spacing: float, needed: float, allowed: float
) -> None:
    power = spectrum.amplitude**2
    lost = np.sqrt(power[spectrum.frequencies > STOPBAND * nyquist].sum() / power.sum())
    message = (
        f"a spacing of {1e3 * spacing:g} mm cuts off {100 * lost:.0f} % of the pulse, which needs "
        f"{1e3 * needed:.2g} mm"
    )
    if lost > 0.7:
        raise InputError(f"simulate.spacing: {message}. A bare number is in metres")
    if lost > max(0.02, allowed):
        log.warning("%s%s.", message[0].upper(), message[1:])
