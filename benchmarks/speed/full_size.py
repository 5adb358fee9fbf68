"""One gradient of configs/paper.yaml, on its last level."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fwi
from benchmarks.speed.timing import memory
from fwi.acoustics.simulation.inputs import medium_to_simulate, scan_to_simulate
from fwi.acoustics.wave.water import scan_of_water
from fwi.app.cli.assignments import load_config
from fwi.parallel.opening import open_workers
from fwi.parallel.resources import gigabytes
from fwi.ultrasound.intake import Intake
from fwi.ultrasound.reconstruction import Reconstruction

CONFIG = load_config(Path(__file__).parents[2] / "configs" / "paper.yaml")


def water_scan(folder: Path) -> fwi.Scan:
    """16 GB, in closed form."""
    assert CONFIG.simulate
    if not (path := folder / "water_scan.h5").exists():
        fwi.write_scan(path, scan_of_water(scan_to_simulate(CONFIG.simulate)))
    return fwi.read_scan(path)


def last_level(evaluations: int, **keys: object) -> fwi.Settings:
    assert CONFIG.invert and CONFIG.invert.levels
    level = replace(CONFIG.invert.levels[-1], evaluations=evaluations)
    return replace(CONFIG.invert, levels=(level,), **keys)


def full_size(arguments: argparse.Namespace) -> None:
    """One gradient of the last level. The scan is of water, and the model is the breast."""
    scan, section = water_scan(arguments.output), CONFIG.simulate
    assert section and section.spacing
    start = medium_to_simulate(section, scan.bare, section.spacing, CONFIG.seed)
    with open_workers(fwi.Compute(arguments.device, 1, arguments.threads, 12e9)) as workers:
        run = Reconstruction(Intake.of(scan, last_level(0, start=start, batch=1), workers))
        list(run.run())
        assert run.stage is not None
        plan, ready = run.stage.plan, time.perf_counter()
        print(f"{plan}; {plan.unknowns.region.sum()} unknowns", flush=True)
        gradient = run.stage.problem.objective(run.stage.optimiser.x, 0)[1]
    print(f"The gradient took {time.perf_counter() - ready:.0f} s; peak {gigabytes(memory())}")
    np.save(
        arguments.output / "gradient.npy",
        plan.unknowns.maps["sound_speed"].geometry.embed(gradient),
    )
