"""`fwi run`: each config's stages in its output folder."""

import logging
import time
from pathlib import Path
from typing import Any

from fwi.cli import folder as files
from fwi.cli import translate
from fwi.cli.config import write_resolved
from fwi.cli.fingerprint import fingerprint, leaves
from fwi.cli.inverting import run_inversion
from fwi.cli.photoacoustic.stages import Photoacoustics
from fwi.cli.progress import logging_to
from fwi.cli.report import write_report
from fwi.cli.schema import Config
from fwi.cli.simulating import plan_simulation, run_simulation
from fwi.errors import InputError
from fwi.inversion.reconstruction import Reconstruction
from fwi.inversion.workers import Workers, open_workers
from fwi.io.files import reading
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


class _Tomography:
    """Making one checks all that can be checked before --restart removes anything."""

    def __init__(self, config: Config, workers: Workers) -> None:
        self._config, self._workers = config, workers
        self.files = files.OF_SIMULATION * bool(config.simulate)
        self.files += files.OF_INVERSION * bool(config.invert)
        self._planned = config.simulate and plan_simulation(config.simulate, config.seed, workers)
        began, self._reconstruction = time.perf_counter(), None
        if config.invert and config.scan:
            self._reconstruction = reconstruction_of(config, input_scan(config), workers)
        elif config.invert and self._planned:
            translate.settings(config.invert, self._planned[0].ndim, config.seed)
        self._set_up = time.perf_counter() - began

    def run(self) -> None:
        config, folder, reconstruction = self._config, self._config.output, self._reconstruction
        if config.simulate and self._planned:
            run_simulation(config.simulate, config.seed, self._planned, folder, self._workers)
            self._planned = None  # its medium may be large
        if config.invert:
            began, simulated = time.perf_counter() - self._set_up, folder / files.SCAN
            reconstruction = reconstruction or reconstruction_of(
                config, read_scan(simulated), self._workers
            )
            reconstruction.log_findings()
            if not (folder / files.CHECKPOINT).exists():
                write_resolved(config, reconstruction.levels)
            marks = fingerprint(
                scan=config.scan or simulated, invert=config.invert, seed=config.seed
            )
            run_inversion(reconstruction, marks, folder, began)
        write_resolved(config, reconstruction.levels if reconstruction else None)


def run_config(config: Config, source: Path, restart: bool) -> dict[str, Any]:
    """Returns the summary."""
    folder, inputs = config.output, [source.resolve(), *input_files(config)]
    with open_workers(translate.compute(config.compute)) as workers:
        stages = (Photoacoustics if config.photoacoustic else _Tomography)(config, workers)
        names = files.COMMON + stages.files
        with files.claimed(folder, names, inputs, restart), logging_to(folder / files.LOG):
            log.debug("Running %s on %s.", source, workers.description)
            if not (folder / files.RESOLVED).exists():
                write_resolved(config)
            stages.run()
            summary = write_report(folder, workers.description)
            log.info("Done: see %s.", folder / files.REPORT)
            return summary
