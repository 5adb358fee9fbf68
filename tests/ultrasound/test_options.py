"""Each option gives a good image, and leaves a mark on the run that the default does not."""

from functools import cache

import numpy as np
import pytest

import fwi
from fwi import misfits, optimisers, priors
from fwi.ultrasound.settings import Processing
from tests import cases
from tests.cases import LEVELS, speed_error
from tests.ultrasound.test_inversion import finished


def variable(power):
    def is_linear_in_it(run):
        unknowns = run.stage.plan.unknowns
        x = np.linspace(-300, 300, unknowns.region.sum())
        speeds = unknowns.image(x).sound_speed[unknowns.region].astype(float)
        return np.corrcoef(x, speeds**power)[0, 1] ** 2 > 1 - 1e-8

    return is_linear_in_it


def method(optimiser, prior):
    def is_used(run):
        problem = run.stage.problem
        used = problem.prior and type(problem.prior.terms[0][1])
        return type(run.stage.optimiser) is optimiser and used is prior

    return is_used


def misfit(kind):
    return lambda run: type(run.stage.problem.misfit) is kind


def first_residual_is_relative(run):
    """Only least squares is measured against the data's energy, and not against its first value."""
    return run.history.records[0].residuals[0] == 1


def shot(run):
    return run.stage.problem.shots(0)[0]


def spread_of_a_spike(run):
    spike = np.zeros_like(run.stage.optimiser.x)
    spike[len(spike) // 2] = 1
    step = run.stage.problem.precondition(spike)
    return np.linalg.norm(step) / step.max()


def low_share(run):
    data = run.stage.plan.data
    power = np.abs(np.fft.rfft(data.traces.rows(0), 512)) ** 2
    return power[:, np.fft.rfftfreq(512, data.time.step) < 4e4].sum() / power.sum()


def heard(run):
    return run.stage.waves.job.data.usable.mean(), run.stage.plan.data.usable.mean()


SHORT = fwi.Level(2.4e-3, 5), fwi.Level(1.5e-3, 5)
SMOOTH = priors.SmoothedTotalVariation
OPTIONS = {
    "sound speed": (1.6, {"variable": "sound_speed"}, variable(1)),
    "squared slowness": (1.6, {"variable": "squared_slowness"}, variable(-2)),
    "delayed": (1.5, {"encoding": "delayed", "delay": 10e-6}, lambda r: shot(r).delays.any()),
    "subsets": (1.4, {"encoding": "subsets"}, lambda run: len(shot(run).members) == 1),
    "sgd": (2.5, {"optimiser": "sgd"}, method(optimisers.Sgd, SMOOTH)),
    "wavelet": (
        5.6,
        {"optimiser": "sgd", "regulariser": "wavelet"},
        method(optimisers.Sgd, priors.WaveletL1),
    ),
    "dual averaging": (
        6.8,
        {"optimiser": "dual_averaging", "regulariser": "tv"},
        method(optimisers.DualAveraging, priors.TotalVariation),
    ),
    "weighted": (
        6.4,
        {"optimiser": "weighted_dual_averaging", "regulariser": "tv"},
        method(optimisers.WeightedDualAveraging, priors.TotalVariation),
    ),
    "lbfgsb": (
        3.6,
        {"optimiser": "lbfgsb", "regulariser": "none", "levels": SHORT},
        method(optimisers.Lbfgsb, None),
    ),
    "smoothing": (
        1.6,
        {"smoothing": 5e-4},
        lambda run: spread_of_a_spike(run) != spread_of_a_spike(default()),
    ),
    "huber": (1.4, {"misfit": "huber"}, misfit(misfits.Huber)),
    "normalised": (1.2, {"misfit": "normalised"}, misfit(misfits.Normalised)),
    "envelope": (1.6, {"misfit": "envelope"}, misfit(misfits.Envelope)),
    "transport": (1.2, {"misfit": "optimal_transport"}, misfit(misfits.OptimalTransport)),
    "travel time": (
        1.7,
        {"levels": (fwi.Level(2.4e-3, 4, misfit="travel_time"), *LEVELS)},
        first_residual_is_relative,
    ),
    "adaptive": (
        1.7,
        {"levels": (fwi.Level(2.4e-3, 4, misfit="adaptive"), *LEVELS)},
        first_residual_is_relative,
    ),
    "guarded": (
        1.7,
        {"levels": (*[fwi.Level(2.4e-3, 4, guarded=True)] * 2, *LEVELS)},
        # The second guarded level also compares its end with its start, which takes solves.
        lambda run: run.history.records[1].wave_solves > 4 * run.history.records[1].evaluations,
    ),
    "gate": (1.3, {"processing": Processing(gate=20e-6)}, lambda r: len(shot(r).members) == 1),
    "band": (
        1.55,
        {"processing": Processing(band=(8e4, 4e5))},
        lambda run: low_share(run) < 0.1 * low_share(default()),
    ),
    "sectors": (
        2.9,
        {"processing": Processing(mute=0.02, gaps="sectors")},
        lambda run: 1 < len(shot(run).members) < 16 and heard(run)[0] == heard(run)[1] < 1,
    ),
    "fill": (
        2.3,
        {"processing": Processing(mute=0.02, gaps="fill")},
        lambda run: heard(run)[0] == 1 > heard(run)[1] + 0.15,
    ),
    "region": (
        1.55,
        {"region": fwi.Region.ball(0.023, np.zeros(2))},
        lambda run: run.history.image.mask.sum() * 1.5e-3**2 < 1.05 * np.pi * 0.023**2,
    ),
    "rays": (1.6, {"start": "rays"}, lambda run: np.ptp(run.history.start.sound_speed) > 10),
}


@cache
def default():
    return finished(cases.CPU, levels=LEVELS)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.slow
def test_every_option_gives_a_good_image(compute, option):
    limit, settings, leaves_its_mark = OPTIONS[option]
    run = finished(compute, **{"levels": LEVELS} | settings)
    assert leaves_its_mark(run) and not leaves_its_mark(default())
    assert speed_error(run.history.image) < limit
