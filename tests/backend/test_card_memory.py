"""What the budget accepts must fit the card, with CuPy's own pool."""

from dataclasses import replace

import numpy as np
import pytest

import fwi
from fwi.acoustics.wave.water import scan_of_water
from fwi.backend.select import open_device
from fwi.parallel.opening import open_workers
from fwi.ultrasound.forecast import forecast
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from tests import cases


def test_pinned_blocks_have_their_own_size_and_are_given_back(gpu):
    device = open_device("cuda", 1)
    staged = device.staging(device.zeros((2**18 + 1,)))
    assert gpu.pinned.used == staged.nbytes == 2**20 + 4
    del staged
    assert gpu.pinned.used == 0


class Blocks:
    cells = 1

    def __init__(self, *megabytes):
        self.sizes = megabytes

    def start(self, device, shots):
        held = [device.zeros((250_000 * size,)) for size in self.sizes]
        return lambda shared, tasks: held


def test_a_job_is_not_carved_out_of_the_last_ones_tape(plug_in):
    plug_in(capacity=100e6, is_dry=True)
    with open_workers(fwi.Compute("cuda")) as workers:
        for job in (Blocks(60), Blocks(5, 70)):
            workers.install(job, workers.layout(1, 1))
            assert len([*workers.map(None, [0])]) == len(job.sizes)


@pytest.mark.parametrize("megabytes", [24, 36, 60])
@pytest.mark.slow
def test_every_level_fits_a_card_that_the_budget_accepts_and_so_does_resuming(plug_in, megabytes):
    time = fwi.TimeAxis(0, 1e-6, 70)
    like = fwi.Scan(
        fwi.bowl(8, 0.04), fwi.bowl(64, 0.04, 0.5), time, fwi.tone_burst(time.times, 2e5)
    )
    levels = fwi.Level(2e-3, 2), fwi.Level(1.5e-3, 2)
    settings, state = fwi.Settings(levels=levels, start="water"), None
    gpu = plug_in(capacity=1e6 * megabytes, is_dry=True, work_area=1.5)
    for evaluations in (2, 4):
        more = replace(settings, levels=(levels[0], replace(levels[1], evaluations=evaluations)))
        with open_workers(fwi.Compute("cuda", threads=1)) as workers:
            run = Reconstruction(Intake.of(scan_of_water(like), more, workers))
            if state:
                run.restore(state)
            list(run.run())
            state = run.snapshot().state
            assert run.history.is_finished and gpu.memory.peak > 0.4 * gpu.capacity
            workers.release()


def test_a_gpu_gets_more_shots_by_default_on_a_small_grid(plug_in):
    plug_in(is_dry=True)
    with open_workers(fwi.Compute("cuda")) as workers:
        levels = fwi.Level(2e-3), fwi.Level(1e-3, batch=3)
        run = Reconstruction(Intake.of(cases.small_scan(), fwi.Settings(levels=levels), workers))
        assert np.array_equal(
            [plan.layout.shots for plan in forecast(run.history, run.strategy)[1]], [8, 3]
        )
