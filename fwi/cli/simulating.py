"""The `simulate` stage of a run. It resumes at the first shot that is not on disk."""

import logging
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fwi.cli import folder as files
from fwi.cli import translate
from fwi.cli.fingerprint import Fingerprint, check_unchanged, fingerprint
from fwi.cli.progress import Meter
from fwi.cli.schema.simulate import Simulate
from fwi.inversion.simulation import Simulation, needed_spacing, with_noise
from fwi.inversion.workers import Workers, check_grid_fits
from fwi.io.checkpoint_file import read_checkpoint, write_checkpoint
from fwi.io.image_file import write_image
from fwi.io.scan_file import write_scan
from fwi.model.medium import Medium
from fwi.model.scan import Scan
from fwi.model.traces import LazyTraces, Traces

log = logging.getLogger(__name__)

Planned = tuple[Scan, Medium, Simulation]


def plan_simulation(section: Simulate, seed: int, workers: Workers) -> Planned:
    like = translate.scan_to_simulate(section)
    check_grid_fits(like.box, section.spacing or needed_spacing(like), workers, "simulate.spacing")
    medium = translate.medium_to_simulate(section, like, seed)
    spacing = section.spacing or (medium.grid.spacing[0] if section.medium.phantom else None)
    return like, medium, Simulation.of(medium, like, spacing, workers, section.time_correction)


def _read_shot(path: Path, shape: tuple[int, ...], first: int, emitter: int) -> np.ndarray:
    size = shape[1] * shape[2]
    return np.fromfile(path, "<f4", size, offset=4 * size * (first + emitter)).reshape(shape[1:])


def is_simulated(folder: Path, marks: Fingerprint) -> bool:
    """Refuses a folder whose simulation, finished or not, had other input."""
    if not (folder / files.SIMULATION).exists():
        return False
    saved = read_checkpoint(folder / files.SIMULATION)
    check_unchanged(saved["fingerprint"], marks, folder)
    if done := "seconds" in saved and (folder / files.SCAN).exists():
        log.info("The simulation is already done.")
    return done


def run_simulation(
    section: Simulate, seed: int, planned: Planned, folder: Path, workers: Workers
) -> None:
    began, now = time.perf_counter(), fingerprint(simulate=section, seed=seed)
    record, shots = folder / files.SIMULATION, folder / files.SHOTS
    done = is_simulated(folder, now)
    if done or not record.exists():
        shots.unlink(missing_ok=True)
    if done:
        return
    like, medium, simulation = planned
    write_checkpoint(record, {"fingerprint": now})
    write_image(folder / files.TRUTH, medium)

    shape = like.shots, len(like.receivers), like.axis.count
    runs = [simulation, *[simulation.in_water()] * section.water_shot]
    _append_shots(runs, shots, shape, workers)

    def traces(run: int) -> Traces:
        clean = LazyTraces(shape, partial(_read_shot, shots, shape, run * shape[0]))
        return clean if section.noise is None else with_noise(clean, section.noise, (seed, run))

    water = traces(1) if section.water_shot else None
    write_scan(folder / files.SCAN, replace(like, traces=traces(0), water_traces=water))
    seconds = time.perf_counter() - began
    write_checkpoint(record, {"fingerprint": now, "seconds": seconds})
    shots.unlink()


def _append_shots(
    runs: list[Simulation], path: Path, shape: tuple[int, ...], workers: Workers
) -> None:
    setup, size, total = runs[0].job.setup, 4 * shape[1] * shape[2], len(runs) * shape[0]
    done = path.stat().st_size // size if path.exists() else 0
    log.info(
        "Simulating %d shots at %.3g mm: %s cells, %d steps.",
        total - done,
        1e3 * setup.domain.spacing,
        " x ".join(map(str, setup.domain.grid.shape)),
        setup.clock.steps,
    )
    with path.open("ab") as file, Meter("Simulating", total, done) as meter:
        file.truncate(done * size)  # a shot that was cut short
        for index in range(done // shape[0], len(runs)):
            for shot in runs[index].shots(workers, done - index * shape[0]):
                file.write(shot.astype("<f4").tobytes())
                file.flush()
                os.fsync(file.fileno())
                done += 1
                meter.show(done, f"shot {done} of {total}")
