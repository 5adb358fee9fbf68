"""configs/paper.yaml on real CuPy, over the mock of a GPU, which computes nothing.

python -m benchmarks.dry_gpu host     # how long the GPU waits for the host
python -m benchmarks.dry_gpu cards    # whether cards of 8 to 80 GB hold it
"""

import argparse
import logging
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fwi
from benchmarks.speed.full_size import CONFIG, last_level, water_scan
from benchmarks.speed.timing import memory
from fwi.acoustics.simulation.inputs import scan_to_simulate
from fwi.acoustics.simulation.scans import planned
from fwi.acoustics.wave.water import scan_of_water
from fwi.io.cache import caching
from fwi.io.checkpoint_file import parts_of, saving
from fwi.parallel.opening import open_workers
from fwi.parallel.resources import gigabytes
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction
from testbed import mock_cuda

# A gradient of the last level has about so many launches, which take the mock so long.
_LAUNCHES, _SHOT_SECONDS = 25 * 1112, 5.0


def host(arguments: argparse.Namespace) -> None:
    """How long a GPU waits on the last level: for the set-up, and in an iteration."""
    scan, idle = water_scan(arguments.output), []
    card = mock_cuda.plugged_in(
        capacity=24e9, is_dry=True, seconds_a_launch=_SHOT_SECONDS / _LAUNCHES
    )
    compute, cache = fwi.Compute("cuda", threads=arguments.threads), arguments.output / "cache"
    with card as gpu, open_workers(compute) as workers:
        for is_resumed in (False, True):
            run = None  # frees its data
            with caching(cache, is_resumed) as kept:
                kept.open()
                began, run = (
                    time.perf_counter(),
                    Reconstruction(Intake.of(scan, last_level(0), workers)),
                )
                list(run.run())
            print(f"Set-up{' on resuming' * is_resumed}: {time.perf_counter() - began:.0f} s")
        kept.clear()
        assert run and run.stage
        _fill_history(run.stage.optimiser, run.stage.plan.history)
        run.history.levels[0], stage = replace(run.history.levels[0], evaluations=8), run.stage
        run.history.index, run._enter = 0, lambda: stage  # the level goes on as it is
        stage.problem.objective(stage.optimiser.x, 0)  # the first also loads the whole medium
        with saving(arguments.output / "checkpoint.h5") as keep:
            before = time.perf_counter() - gpu.busy_seconds
            for _ in run.run():
                keep(parts_of(run.snapshot()))
                idle.append(time.perf_counter() - gpu.busy_seconds - before)
                before += idle[-1]
    shots, each = 2 * run.history.levels[0].batch, ", ".join(f"{seconds:.2f}" for seconds in idle)
    shot = gpu.busy_seconds / (shots * len(idle))
    print(f"Idle in each iteration of {shots} shots of {shot:.1f} s: {each} s")
    print(f"Peak: {gigabytes(memory())} on the host, {gigabytes(gpu.memory.peak)} on the card")


def _fill_history(optimiser, pairs: int) -> None:
    """As late in a level, when an iteration costs the most."""
    rng = np.random.default_rng(0)
    steps = [rng.standard_normal(optimiser.x.size, np.float32) for _ in range(pairs)]
    history = {"steps": steps, "changes": [2 * step for step in steps], "scales": [0.5]}
    optimiser.restore(optimiser.state() | history)


def cards(arguments: argparse.Namespace) -> None:
    """Every stage on cards of 8 to 80 GB, and the last level again as a run that resumes.

    All elements are on the card, but the scan has four shots, whose number costs a card nothing.
    """
    assert CONFIG.simulate and CONFIG.invert and CONFIG.invert.levels
    like = scan_to_simulate(CONFIG.simulate)
    scan = scan_of_water(replace(like, transmit_weights=np.eye(len(like.emitters))[::256]))
    levels = tuple(replace(level, evaluations=2) for level in CONFIG.invert.levels)
    settings, compute = replace(CONFIG.invert, levels=levels), fwi.Compute("cuda")
    for size in arguments.cards:
        # The context and the libraries' code take about 0.5 GB.
        card = {"capacity": 1e9 * (size - 0.5), "is_dry": True}
        with mock_cuda.plugged_in(**card) as gpu, open_workers(compute) as workers:
            next(planned(CONFIG.simulate, CONFIG.seed, workers)[2][0].shots(workers, [0]))
            run = Reconstruction(Intake.of(scan, settings, workers))
            list(run.run())
            run.conclude()
        more = replace(settings, levels=(*levels[:-1], replace(levels[-1], evaluations=4)))
        with mock_cuda.plugged_in(**card) as again, open_workers(compute) as workers:
            resumed = Reconstruction(Intake.of(scan, more, workers))
            resumed.restore(run.snapshot().state)
            list(resumed.run())
        peaks = (gigabytes(heap.peak) for heap in (gpu.memory, again.memory, gpu.pinned))
        print("{} GB: a peak of {}, and {} on resuming; {} pinned".format(size, *peaks), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("question", choices=["host", "cards"])
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--cards", type=float, nargs="+", default=[8, 11, 24, 80], help="in GB")
    parser.add_argument("--output", type=Path, default=Path("runs/benchmark"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    mock_cuda.install()
    logging.disable(logging.WARNING)  # the verdict on what a dry card gives back
    (host if arguments.question == "host" else cards)(arguments)


if __name__ == "__main__":
    main()
