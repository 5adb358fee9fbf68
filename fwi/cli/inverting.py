"""The `invert` stage of a run, with its checkpoints."""

import logging
import re
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from fwi.cli import folder as files
from fwi.cli.fingerprint import Fingerprint, check_unchanged
from fwi.cli.progress import Meter
from fwi.inversion.reconstruction import Reconstruction
from fwi.io.checkpoint_file import read_checkpoint, saving
from fwi.io.image_file import write_image

log = logging.getLogger(__name__)


def _binding(marks: Fingerprint, levels: int) -> Fingerprint:
    """What may not change: all but evaluations, and levels that have not begun."""

    def binds(key: str) -> bool:
        match = re.fullmatch(r"invert\.levels\.(\d+)\.(\w+)", key)
        return not match or (int(match[1]) < levels and match[2] != "evaluations")

    return {key: value for key, value in marks.items() if binds(key)}


def run_inversion(
    reconstruction: Reconstruction, marks: Fingerprint, folder: Path, began: float
) -> None:
    """`began` is when the reconstruction's set-up started, by `time.perf_counter`."""
    path, scan = folder / files.CHECKPOINT, reconstruction.scan
    saved: dict[str, Any] = {"seconds": 0.0}
    if path.exists():
        saved = read_checkpoint(path)
        reached = len(saved["state"]["records"])
        check_unchanged(_binding(saved["fingerprint"], reached), _binding(marks, reached), folder)
        reconstruction.restore(saved["state"], "comparison" in saved)
        if reconstruction.is_finished and "comparison" in saved:
            log.info("The inversion is already done.")
            write_image(folder / files.IMAGE, reconstruction.image)
            return
        log.info("Resuming from %s.", path)
    costs = reconstruction.costs

    def snapshot() -> dict[str, Any]:
        return {
            "fingerprint": marks,
            "seconds": saved["seconds"] + time.perf_counter() - began,
            "state": reconstruction.state(),
            "findings": reconstruction.findings,
            "warnings": reconstruction.warnings,
            "emitters": scan.emitters,
            "receivers": scan.receivers,
        }

    def work_done() -> float:
        return sum(cost * r["evaluations"] for cost, r in zip(costs, reconstruction.records))

    total = sum(cost * level.evaluations for cost, level in zip(costs, reconstruction.levels))
    with saving(path) as keep:
        with Meter("Inverting", total or 1, work_done()) as meter:
            for progress in reconstruction.run():
                keep(snapshot())
                if progress:
                    level = f"level {progress.level + 1} of {len(costs)}"
                    meter.show(work_done(), f"{level}, residual {progress.residual:.3g}")
        comparison, agreement = reconstruction.conclude(), reconstruction.agreement
        keep(snapshot() | {"comparison": comparison, "fit": agreement and asdict(agreement)})
    write_image(folder / files.IMAGE, reconstruction.image)
