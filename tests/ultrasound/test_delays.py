"""Delayed encoding, on records that fall silent and on records that are cut."""

import json

import numpy as np
import pytest

import fwi
from fwi.app.cli.main import main
from fwi.parallel.opening import open_workers
from fwi.solve.encodings import Everything, Signs
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from tests import cases
from tests.cases import CPU, relative, speed_error
from tests.ultrasound.test_inversion import clean_error, finished, invert

DELAYED = {"encoding": "delayed", "delay": 60e-6}
GROWING = DELAYED | {"delay_growth": 10e-6}


def stage(scan, spacing=1.5e-3, **keys):
    keys = {"start": "water", "regulariser": "none", "batch": 1} | keys
    return finished(CPU, scan, levels=(fwi.Level(spacing, 0),), **keys).stage


@pytest.mark.parametrize("scan", [cases.small_scan, cases.long_scan])
@pytest.mark.slow
def test_the_truth_fits_delayed_shots_as_well_as_others(scan, measured):
    def left(**keys):
        level = stage(scan(), 1.2e-3, start=cases.small_breast(), **keys)
        return np.mean(
            [level.problem.misfit_of(level.optimiser.image, draw) for draw in range(2, 5)]
        )

    plain = left()
    assert all(measured("of signs'", left(**keys) / plain) < 1.05 for keys in (DELAYED, GROWING))


def noise(**keys):
    level = stage(cases.long_scan(), 2.4e-3, **keys)
    problem, x = level.problem, level.optimiser.x
    draws = [problem.objective(x, draw)[1] for draw in range(40)]
    problem.encoding = Everything()
    full = problem.objective(x, 0)[1]
    return np.sqrt(np.mean([relative(draw, full) ** 2 for draw in draws]))


def test_delays_cut_the_noise(measured):
    assert measured("of signs'", noise(**DELAYED) / noise()) < 0.8


def test_the_image_is_no_worse_than_with_signs(measured):
    plain, *others = (
        speed_error(invert(CPU, cases.long_scan(), **k)) for k in ({}, DELAYED, GROWING)
    )
    assert measured("of signs'", max(others) / plain) < 1.03


def test_a_short_record_limits_the_delays_and_says_so(caplog):
    assert speed_error(invert(CPU, encoding="delayed")) == clean_error()
    assert "encoding by signs alone" in caplog.text
    plan = stage(cases.small_scan(), **DELAYED).plan
    assert 5e-6 < plan.delay * plan.time.step < 15e-6 and "us at most" in caplog.text


@pytest.mark.parametrize(
    ("keys", "said"),
    [({"delay": "0.6 ms"}, "us longer, to two crossings"), ({"optimiser": "lbfgsb"}, "no delays")],
)
def test_the_plan_says_when_delays_will_not_be_had(scan_file, capsys, keys, said):
    invert = {"encoding": "delayed", "levels": [{"spacing": 3e-3}], **keys}
    config = scan_file.with_name("run.yaml")
    config.write_text(json.dumps({"scan": "input.h5", "output": "out", "invert": invert}))
    assert main(["plan", str(config)]) == 0 and said in capsys.readouterr().out


def test_delays_are_spread_up_to_the_longest_which_may_grow():
    for keys, iteration, longest in ((DELAYED, 0, 60), (GROWING, 0, 0), (GROWING, 2, 20)):
        level = stage(cases.long_scan(), **keys)
        shots = Signs(80).draw(level.waves.pool, np.random.default_rng(0), iteration)
        delays = 1e6 * level.plan.time.step * np.concatenate([shot.delays for shot in shots])
        assert np.quantile(delays, [0, 0.5, 1]) == pytest.approx([0, longest / 2, longest], abs=2)


def test_early_shots_are_shorter_and_a_run_resumes_among_them():
    settings = fwi.Settings(levels=(fwi.Level(2.4e-3, 14),), **GROWING)
    with open_workers(CPU) as workers:
        run, steps, states = Reconstruction(Intake.of(cases.long_scan(), settings, workers)), [], []
        for _ in filter(None, run.run()):
            steps.append(workers._runners[0]._setup.clock.steps)
            states.append(run.snapshot().state)
        resumed = Reconstruction(Intake.of(cases.long_scan(), settings, workers))
        resumed.restore(states[2])
        list(resumed.run())
    assert steps == sorted(steps) and steps[0] < 0.7 * steps[-1]
    assert np.array_equal(resumed.history.image.sound_speed, run.history.image.sound_speed)
