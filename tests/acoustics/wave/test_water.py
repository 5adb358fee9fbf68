from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import hankel2

import fwi
from fwi.acoustics.simulation.scans import Simulation
from fwi.acoustics.wave.water import path_spectra, water_traces
from fwi.core.aperture import Aperture
from fwi.parallel.opening import open_workers
from tests import cases
from tests.cases import relative

FREQUENCY = 3e5


def exact(times, distance, ndim):
    """In the time domain, unlike fwi's own closed form."""
    delay = distance / 1500
    if ndim == 3:
        return fwi.tone_burst(times - delay, FREQUENCY) / (4 * np.pi * distance)

    def at(t):
        end = np.arccosh(max(t / delay, 1))
        return quad(lambda u: fwi.tone_burst(t - delay * np.cosh(u), FREQUENCY), 0, end, limit=200)[
            0
        ]

    return np.array([at(t) for t in times]) / (2 * np.pi)


def array(ndim, duration):
    layout, radius = (fwi.ring, 0.04) if ndim == 2 else (fwi.bowl, 0.018)
    time = fwi.TimeAxis(-2e-6, 4.1e-7, int((duration * radius / 1500 + 18e-6) / 4.1e-7))
    elements = layout(2, radius, 0.13), layout(9 if ndim == 2 else 40, 0.97 * radius, 0.4)
    return fwi.Scan(*elements, time, fwi.tone_burst(time.times, FREQUENCY))


def water(ndim):
    return fwi.Medium.water(fwi.Grid((2,) * ndim, (1e-3,) * ndim, (0.0,) * ndim))


@pytest.mark.parametrize("correction", ["warp", "kspace"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_water_matches_the_analytic_solution(compute, measured, ndim, correction):
    like = array(ndim, 2)
    with open_workers(compute) as workers:
        traces = next(Simulation.of(water(ndim), like, 1e-3, workers, correction).shots(workers))
    wanted = np.array([exact(like.axis.times, r, ndim) for r in like.distances[0]])
    assert measured("error", relative(traces, wanted)) < 0.01
    apart = like.distances[0] > 3e-3
    assert measured("worst trace", max(map(relative, traces[apart], wanted[apart]))) < 0.015
    assert (
        relative(water_traces(like.pulse, like.axis, like.distances[0], 1500, ndim), wanted) < 1e-3
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_echoes_are_below_60_db(compute, measured, ndim):
    """Against the same run on a grid whose edges are much further away."""
    like = array(ndim, 5)
    like = replace(like, emitters=like.emitters[:1])
    far = np.array([-1, 1])[:, None] * np.full(ndim, 0.13 if ndim == 2 else 0.04)
    near, wide = (
        fwi.simulate(water(ndim), replace(like, receivers=r), 1e-3, compute=compute).traces[0]
        for r in (like.receivers, np.vstack([like.receivers, far]))
    )
    echoes = np.abs(near - wide[:-2]).max(axis=1) / np.abs(near).max(axis=1)
    assert measured("loudest echo (dB)", 20 * np.log10(echoes.max())) < -60


def test_amplitudes_do_not_depend_on_the_grid(compute):
    coarse, fine = (
        fwi.simulate(water(2), array(2, 2), h, compute=compute).traces for h in (1e-3, 6e-4)
    )
    assert relative(coarse, fine) < 0.01


def test_elements_keep_their_order_even_within_one_cell(compute):
    like = cases.ring_array(2, 5)
    like = replace(
        like, receivers=np.vstack([like.receivers, like.receivers[2] + 2e-4])[[5, 3, 0, 2, 4, 1]]
    )
    traces = fwi.simulate(water(2), like, compute=compute).traces
    wanted = water_traces(like.pulse, like.axis, like.distances, 1500, 2)
    assert (
        relative(traces[:, [0, 3]], wanted[:, [0, 3]]) < 0.01 < relative(traces[:, 0], traces[:, 3])
    )


def test_object_less_water_is_zero_before_the_scattered_wave(compute):
    like = cases.ring_array(2, 12)
    breast = fwi.breast(2, 0.008, 1e-3, lossy=True)
    with_object, without = (
        fwi.simulate(m, like, 1e-3, compute=compute).traces for m in (breast, water(2))
    )
    early = like.axis.times < (2 * 0.03 - 2 * 0.01) / 1500
    difference = np.abs(with_object - without)
    assert difference[..., early].max() < 1e-3 * difference.max()


def test_a_second_run_of_the_same_objects_is_the_same(compute):
    runs = [
        fwi.simulate(cases.small_breast(), cases.ring_array(2, 5), 1e-3, 30, compute=compute)
        for _ in "ab"
    ]
    assert np.array_equal(runs[0].traces, runs[1].traces)


@pytest.mark.parametrize(("width", "degrees"), [(2e-3, 2.6), (8e-3, 25), (15e-3, 45), (15e-3, 170)])
def test_faces_on_a_ring_are_averaged_over_all_their_points(measured, width, degrees):
    places, frequencies = 0.06 * np.exp(1j * np.radians([0, degrees])), np.linspace(1e5, 5e5, 9)
    sent, heard = places[:, None] * (1 + 1j * width / 0.06 * ((np.arange(150) + 0.5) / 150 - 0.5))
    phases = np.outer(np.abs(sent[:, None] - heard), 2 * np.pi * frequencies / 1500)
    ends, first = np.array([places.real, places.imag]).T[:, None], np.zeros(1, int)
    faces = [Aperture("line", (width,), -end) for end in ends]
    scan = fwi.Scan(*ends, emitter_aperture=faces[0], receiver_aperture=faces[1])
    found = path_spectra(scan, first, first, frequencies, 2)[0]
    assert measured("error", relative(found, (-0.25j * hankel2(0, phases)).mean(axis=0))) < 0.004
