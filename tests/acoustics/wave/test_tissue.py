from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j1

import fwi
from fwi.acoustics.wave.clock import TimeDispersionTransform
from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics
from fwi.acoustics.wave.solver import Setup, Solver
from fwi.acoustics.wave.water import water_traces
from fwi.core.aperture import Aperture
from fwi.core.spectrum import falling_edge
from fwi.errors import RunError
from tests import cases
from tests.cases import relative

TIME = fwi.TimeAxis(0, 2e-7, 500)
PULSE = fwi.tone_burst(TIME.times, 5e5, 1.5)
BAND = np.linspace(2e5, 9e5, 15)
STRIP = fwi.Grid((2, 1024), (4e-4, 4e-4), (0.0, -0.2048))


def plane_wave(device, medium, positions, courant=0.5, physics=None):
    """Traces along a periodic strip, across which the emitters form a line."""
    domain = Domain(STRIP, courant * 4e-4 / 1500, 1500, 0)
    scan = fwi.Scan(np.array([[0, 0], [4e-4, 0]]), np.array([[0, x] for x in positions]))
    clock = TimeDispersionTransform.between(TIME, domain, 1.3e6, 1.6e6, 10)
    solver = Solver(device, Setup(domain, physics or Physics.of(medium, 5e5), clock, scan))
    solver.load(medium)
    return solver.run(np.tile(PULSE, (1, 2, 1)))[0]


def spectrum(traces, frequencies=BAND):
    fade = falling_edge(TIME.times, 0.8 * TIME.end, TIME.end)  # low exponents leave a long wake
    return (traces * fade) @ np.exp(-2j * np.pi * np.outer(TIME.times, frequencies))


@pytest.mark.parametrize("power", [0, 0.5, 0.95, 1, 1.01, 1.5, 2])
def test_attenuation_and_dispersion_follow_the_power_law(device, measured, power):
    speed, alpha, reference, path = 1520.0, 0.75, 1e6, 0.06
    uniform = np.ones(STRIP.shape)
    medium = fwi.Medium(STRIP, speed * uniform, None, alpha * uniform, power, reference)
    near, far = spectrum(plane_wave(device, medium, [0.02, 0.02 + path]))
    omega, omega_0 = 2 * np.pi * BAND, 2 * np.pi * reference
    exponent = -np.log(far / near * np.exp(1j * omega * path / speed)) / path

    alpha_0 = alpha * 100 / 8.685889638 / (2e6 * np.pi) ** power
    assert (
        measured("attenuation", np.abs(exponent.real / (alpha_0 * omega**power) - 1).max()) < 0.02
    )
    if power == 1:
        slowness = -2 / np.pi * alpha_0 * np.log(omega / omega_0)
    else:
        slowness = (
            alpha_0 * np.tan(np.pi * power / 2) * (omega ** (power - 1) - omega_0 ** (power - 1))
        )
    # The relation is of first order in attenuation over wavenumber, and so is the solver.
    neglected = max(speed * (alpha_0 * omega**power * speed / omega).max() ** 2, 0.05)
    error = np.abs(exponent.imag / omega - slowness).max() * speed**2
    assert measured("phase speed (m/s)", error) < neglected + 0.02 * np.ptp(slowness) * speed**2


def test_without_a_reference_the_speed_holds_at_zero_frequency(device):
    uniform = np.ones(STRIP.shape)
    medium = fwi.Medium(STRIP, 1500 * uniform, None, uniform, 1.5)
    near, far = spectrum(plane_wave(device, medium, [0.02, 0.08]))
    exponent = -np.log(far / near * np.exp(2j * np.pi * BAND * 0.06 / 1500))
    # tan(3 pi / 4) = -1, so the phase gained equals the nepers lost.
    assert np.allclose(exponent.imag, -exponent.real, rtol=0.03)


def test_an_exponent_of_one_needs_no_reference(compute, caplog):
    medium = replace(cases.small_breast(True), absorption_power=1.0)
    traces = [
        fwi.simulate(
            replace(medium, absorption_power=y), cases.ring_array(1, 8), 1e-3, compute=compute
        ).traces
        for y in (1.0, 1.01)
    ]
    assert relative(*traces) < 0.002
    assert "reference_frequency" in caplog.text


@pytest.mark.parametrize("density", [1200.0, 2000.0])
def test_a_density_step_reflects_as_theory_says(device, measured, density):
    beyond = np.broadcast_to(STRIP.axes[1] > 0.05, STRIP.shape)
    medium = fwi.Medium(STRIP, np.full(STRIP.shape, 1500.0), np.where(beyond, density, 1000))
    (trace,) = plane_wave(device, medium, [0.01])
    direct, echo = (
        np.abs(spectrum(trace * part, BAND[:3])) for part in (TIME.times < 3e-5, TIME.times > 3e-5)
    )
    wanted = (density - 1000) / (density + 1000)
    errors, cells = np.abs(echo / direct / wanted - 1), 1500 / BAND[:3] / 4e-4
    for error, count in zip(errors, cells):
        # Averaging density onto the faces blurs the step, at second order.
        law = (2 * np.pi / count) ** 2 / 12
        assert measured(f"error at {count:.1f} cells a wavelength", error) == pytest.approx(
            law, rel=0.03
        )
    assert errors[cells > 13].max() < 0.02


@pytest.mark.parametrize("shape", ["disc", "rectangle", "line"])
@pytest.mark.parametrize("role", ["emitter", "receiver"])
def test_a_piston_has_its_directivity(compute, measured, shape, role):
    time, frequency, width = fwi.TimeAxis(0, 4e-7, 110), 3.5e5, 5e-3
    angles = np.radians(np.arange(0, 61, 10))
    turned = angles + 0.2
    arc = 0.04 * np.column_stack([np.cos(turned), np.sin(turned), 0 * turned])
    size = (width, 2e-3) if shape == "rectangle" else (width,)
    face, centre = Aperture(shape, size, arc[:1]), np.full((1, 3), 1e-4)
    if role == "receiver":
        arc, angles = arc[[0, 4]], angles[[0, 4]]
    ends = (centre, arc) if role == "emitter" else (arc, centre)
    like = fwi.Scan(
        *ends, time, fwi.tone_burst(time.times, frequency), **{f"{role}_aperture": face}
    )
    water = fwi.Medium.water(fwi.Grid((2,) * 3, (1e-3,) * 3, (0.0,) * 3))
    traces = fwi.simulate(water, like, 1e-3, compute=compute).traces.reshape(len(arc), -1)

    tone = np.exp(-2j * np.pi * frequency * time.times)
    point = water_traces(like.pulse, time, like.distances.ravel(), 1500, 3)
    x = np.maximum(np.pi * frequency / 1500 * width * np.sin(angles), 1e-9)
    wanted = 2 * j1(x) / x if shape == "disc" else np.sin(x) / x
    assert measured("error", np.abs(((traces @ tone) / (point @ tone)).real - wanted).max()) < 0.02


def test_an_impulse_response_filters_every_trace(compute):
    like, taps = cases.ring_array(1, 4), np.array([0.2, 1.0, -0.5, 0.1])
    plain, filtered = (
        fwi.simulate(
            cases.small_breast(), replace(like, impulse_response=h), 1e-3, compute=compute
        ).traces[0]
        for h in (None, taps)
    )
    assert relative(filtered, np.array([np.convolve(t, taps)[: len(t)] for t in plain])) < 2e-3


@pytest.mark.parametrize(
    "inclusion", [(2900, 1900, 15), (1500, 8000, 0), (1500, 100, 0), (343, 1.2, 0)]
)
def test_high_contrast_stays_stable(compute, inclusion):
    grid = fwi.Grid((24, 24), (1e-3, 1e-3), (-0.012, -0.012))
    inside = sum(x**2 for x in grid.coordinates) < 0.003**2
    maps = [
        np.where(inside, value, water) for value, water in zip(inclusion, (1500.0, 1000.0, 0.0))
    ]
    like = cases.ring_array(1, 6, radius=0.012)
    time = replace(like.axis, count=3 * like.axis.count)
    like = replace(like, time=time, pulse=fwi.tone_burst(time.times, 250e3, 2))
    traces = np.abs(
        fwi.simulate(fwi.Medium(grid, *maps, 1.2, 1e6), like, 1e-3, compute=compute).traces
    )
    assert traces[..., -20:].max() < 0.02 * traces.max()


def test_a_growing_field_stops_the_run_with_its_cause(device):
    setup, medium, _, pulses = cases.tiny_problem(2, False)
    solver = Solver(device, setup)
    solver.load(replace(medium, sound_speed=1.5 * medium.sound_speed))
    with pytest.raises(RunError, match="time step is too long"):
        solver.run(pulses[None])


def test_a_uniform_density_changes_no_trace(device):
    light, heavy = (
        plane_wave(device, fwi.Medium(STRIP, 1500, rho), [0.02]) for rho in (None, 1300)
    )
    assert relative(heavy, light) < 1e-4


def test_the_speed_holds_at_its_reference_frequency_far_from_waters(device, measured):
    medium = fwi.Medium(STRIP, 1150, None, 3.0, 1.5, 5e5)
    near, far = spectrum(plane_wave(device, medium, [0.01, 0.04], 0.1), np.array([5e5]))
    late = np.angle(near / far * np.exp(-2j * np.pi * 5e5 * 0.03 / 1150))[0] / (2 * np.pi * 5e5)
    assert measured("speed (m/s)", abs(late) * 1150**2 / 0.03) < 0.3
