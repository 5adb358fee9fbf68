"""`fwi run`: each config's stages in its output folder."""

import logging
import time
from pathlib import Path
from typing import Any

from fwi.cli import folder as files
from fwi.cli import translate
from fwi.cli.config import to_yaml
from fwi.cli.fingerprint import fingerprint, leaves
from fwi.cli.inverting import run_inversion
from fwi.cli.progress import logging_to
from fwi.cli.report import write_report
from fwi.cli.schema import Config
from fwi.cli.simulating import plan_simulation, run_simulation
from fwi.errors import InputError
from fwi.inversion.reconstruction import Reconstruction
from fwi.inversion.workers import Workers, open_workers
from fwi.io.files import reading, write_text
from fwi.io.foreign_media import load_medium
from fwi.io.scan_file import read_scan
from fwi.model.scan import Scan

log = logging.getLogger(__name__)


def reconstruction_of(config: Config, scan: Scan, workers: Workers) -> Reconstruction:
    assert config.invert is not None
    if config.truth:
        with translate.under("truth"):
            if load_medium(config.truth).grid.ndim != scan.ndim:
                raise InputError(f"the scan is {scan.ndim}D, but {config.truth} is not")
    settings = translate.settings(config.invert, scan.ndim, config.seed)
    with translate.under(f"inverting {config.scan.file if config.scan else 'the simulated scan'}"):
        return Reconstruction(scan, settings, workers, translate.compute(config.compute).cores)


def input_scan(config: Config) -> Scan:
    assert config.scan is not None
    with translate.under("scan"):
        return translate.scan(config.scan)


def input_files(config: Config) -> list[Path]:
    """They all exist, or this raises InputError."""
    paths = {
        key: path for key, path in leaves(config) if isinstance(path, Path) and key != "output"
    }
    for key, path in paths.items():
        with translate.under(key.removesuffix(".file")), reading(path):
            pass
    return list(paths.values())


def run_config(config: Config, source: Path, restart: bool) -> dict[str, Any]:
    """Returns the summary."""
    folder, inputs = config.output, [source.resolve(), *input_files(config)]
    names = files.COMMON + files.OF_SIMULATION * bool(config.simulate)
    names += files.OF_INVERSION * bool(config.invert)
    with open_workers(translate.compute(config.compute)) as workers:
        began, reconstruction = time.perf_counter(), _check_input(config, workers)
        set_up = time.perf_counter() - began
        with files.claimed(folder, names, inputs, restart), logging_to(folder / files.LOG):
            log.debug("Running %s on %s.", source, workers.description)
            if not (folder / files.RESOLVED).exists():
                _write_resolved(config)
            if config.simulate:
                run_simulation(config.simulate, config.seed, folder, workers)
            if config.invert:
                began, simulated = time.perf_counter() - set_up, folder / files.SCAN
                reconstruction = reconstruction or reconstruction_of(
                    config, read_scan(simulated), workers
                )
                reconstruction.log_findings()
                if not (folder / files.CHECKPOINT).exists():
                    _write_resolved(config, reconstruction)
                marks = fingerprint(
                    scan=config.scan or simulated, invert=config.invert, seed=config.seed
                )
                run_inversion(reconstruction, marks, folder, began)
            _write_resolved(config, reconstruction)
            summary = write_report(folder, workers.description)
            log.info("Done: see %s.", folder / files.REPORT)
            return summary


def _check_input(config: Config, workers: Workers) -> Reconstruction | None:
    """All that can be checked before the folder is touched, and --restart removes anything."""
    if config.simulate:
        like = plan_simulation(config.simulate, config.seed, workers)[0]
        if config.invert and not config.scan:
            translate.settings(config.invert, like.ndim, config.seed)
    if config.invert and config.scan:
        return reconstruction_of(config, input_scan(config), workers)
    return None


def _write_resolved(config: Config, reconstruction: Reconstruction | None = None) -> None:
    """With every default written out, and the levels as they were scheduled."""
    tree = config.model_dump(mode="json", exclude_none=True)
    if reconstruction:
        keys = "spacing", "evaluations", "frequency", "parameters", "misfit", "batch"
        levels = [{key: getattr(level, key) for key in keys} for level in reconstruction.levels]
        tree["invert"]["levels"] = [
            level | {"parameters": [*level["parameters"]]} for level in levels
        ]
    write_text(config.output / files.RESOLVED, to_yaml(tree))
