"""Small seeded problems that several tests share."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import fwi
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import Boundary, Domain
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.solver import Setup
from fwi.core.photoacoustic import cells_of
from fwi.core.region import Region
from testbed.phantoms import blurred

ROOT = Path(__file__).parents[1]
CPU = fwi.Compute("cpu", threads=1)
LEVELS = (fwi.Level(2.4e-3, 10), fwi.Level(1.5e-3, 10))


def relative(found, wanted):
    return float(np.linalg.norm(np.ravel(found - wanted)) / np.linalg.norm(np.ravel(wanted)))


def slope(steps, values):
    return float(np.polyfit(np.log(steps), np.log(np.abs(values)), 1)[0])


def cube(ndim, side, spacing):
    return cells_of((np.full(ndim, -side / 2), np.full(ndim, side / 2)), spacing)


def check_jacobian(measured, value, at, x, change, steps, rng):
    """The dot and Taylor tests of `at`, which is `value` linearised at `x`."""
    here, moved = value(x), at.apply(change)
    weights = rng.standard_normal(here.shape)
    ratio = np.vdot(at.transpose(weights), change) / np.vdot(weights, moved)
    assert measured("dot", abs(ratio - 1)) < 1e-6
    rests = [np.linalg.norm(value(x + h * change) - here - h * moved) for h in steps]
    assert 1.95 < measured("Taylor slope", slope(steps, rests)) < 2.05


def ring_array(emitters=16, receivers=48, radius=0.03, frequency=250e3, crossings=1.2):
    time = fwi.TimeAxis(
        0, 1 / (6 * frequency), int(6 * frequency * (2 * crossings) * radius / 1500) + 22
    )
    elements = fwi.ring(emitters, radius, 0.1), fwi.ring(receivers, radius, 0.7)
    return fwi.Scan(*elements, time, fwi.tone_burst(time.times, frequency, 2), water_speed=1500.0)


@cache
def small_breast(lossy=False):
    return blurred(fwi.breast(2, 0.021, 0.7e-3, seed=3, lossy=lossy), 1.5)


@cache
def small_scan(lossy=False):
    """Simulated on a finer grid than any test inverts on."""
    return fwi.simulate(small_breast(lossy), ring_array(), 0.7e-3, noise=45, compute=CPU)


@cache
def long_scan():
    """Its records have fallen silent when they end."""
    return fwi.simulate(small_breast(), ring_array(crossings=2.3), 0.7e-3, noise=45, compute=CPU)


def speed_error(image, truth=None):
    return fwi.compare(image, truth or small_breast())["sound_speed"]


def water_error(truth):
    return speed_error(fwi.Medium.water(truth.grid), truth)


def tiny_problem(ndim, lossy, cells=None):
    """A setup, a medium on its grid, a region, and one pulse per emitter."""
    cells = cells or (14 if ndim == 2 else 7)
    radius, layout = cells * 1e-3, fwi.ring if ndim == 2 else fwi.bowl
    time = fwi.TimeAxis(0, 5e-7, 3 * cells + 22)
    scan = fwi.Scan(layout(3, radius, 0.1), layout(11, radius, 0.4))
    domain = Domain.around(scan.box, 1e-3, 1500, 1900, Boundary(6, 2))
    clock = TimeDispersionTransform.between(
        time, domain, 0.65 * domain.nyquist, 0.85 * domain.nyquist, 4
    )
    medium = fwi.breast(ndim, 0.75 * radius, 1e-3, lossy=lossy).on(domain.grid, 1500)
    medium = medium.with_maps({name: values.astype(float) for name, values in medium.maps.items()})
    region = Region.ball(0.7 * radius, np.zeros(ndim)).near(scan.elements).mask(domain.grid)
    pulses = np.tile(fwi.tone_burst(time.times, 3e5), (3, 1))
    medium = replace(medium, reference_frequency=5e5)
    return Setup(domain, Physics(lossy, lossy, 3e5), clock, scan), medium, region, pulses
