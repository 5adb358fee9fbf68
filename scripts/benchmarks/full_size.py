"""One gradient of configs/paper.yaml, on its last level."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fwi
from benchmarks.timing import memory
from fwi.cli.assignments import load_config
from fwi.inversion.reconstruction import Reconstruction
from fwi.parallel.opening import open_workers
from fwi.settings.units import gigabytes
from fwi.simulation.inputs import medium_to_simulate, scan_to_simulate
from fwi.wave.water import scan_of_water

CONFIG = Path(__file__).parents[2] / "configs" / "paper.yaml"


def full_size(arguments: argparse.Namespace) -> None:
    """The paper's size. The 16 GB scan is of water, in closed form; the model is the breast."""
    config, path = load_config(CONFIG), arguments.output / "water_scan.h5"
    assert config.simulate and config.invert
    like = scan_to_simulate(config.simulate)
    if not path.exists():
        fwi.write_scan(path, scan_of_water(like))
    settings = config.invert
    assert settings.levels
    settings = replace(
        settings,
        start=medium_to_simulate(config.simulate, like, config.simulate.spacing or 0, config.seed),
        levels=(replace(settings.levels[-1], evaluations=0),),
        batch=1,
    )
    compute = fwi.Compute(arguments.device, threads=arguments.threads, memory=12e9)
    began = time.perf_counter()
    with open_workers(compute) as workers:
        run = Reconstruction(fwi.read_scan(path), settings, workers)
        list(run.run())
        assert run.stage is not None
        plan, ready = run.stage.plan, time.perf_counter()
        print(
            f"{plan.domain.grid.shape}, {plan.steps} steps, {plan.unknowns.region.sum()} unknowns; "
            f"a scan of {gigabytes(path.stat().st_size)}, "
            f"{'held' if plan.holds_data(workers) else 'streamed'}; set-up {ready - began:.0f} s",
            flush=True,
        )
        gradient = run.stage.objective(run.stage.optimiser.x, 0)[1]
    print(f"The gradient took {time.perf_counter() - ready:.0f} s; peak {gigabytes(memory())}")
    np.save(arguments.output / "gradient.npy", plan.unknowns.image(gradient))
