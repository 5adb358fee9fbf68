"""A stack's result: the results of the slices that have begun, joined into volumes."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fwi.app.report.scores import compare
from fwi.app.runs import folder as files
from fwi.app.runs.checkpoint import Checkpoint
from fwi.app.runs.kind import read_outcome, write_images
from fwi.app.runs.kinds.slices import SLICE_KINDS
from fwi.app.runs.outcomes import Outcome, Run
from fwi.app.runs.result import Result
from fwi.core import stack
from fwi.core.findings import Finding
from fwi.core.medium import Medium
from fwi.io.formats import nifti
from fwi.io.formats.common.seals import write_files

# The summary has these keys of the first slice, and those of each slice.
_OF_FIRST = "calibration", "levels", "rays", "reflection"
_OF_EACH = "finished", "seconds", "warnings", "findings", "fit", "rmse"


def describe(checkpoint: Checkpoint, run: Run) -> Outcome:
    """Make the stack's outcome from its slices' folders, since other workers may fill those."""
    heights, first_index = checkpoint.snapshot.heights, checkpoint.snapshot.first
    first, results, truths = Outcome(Result(), run), dict[int, Result](), {}
    for index, height in enumerate(heights):
        if ((folder := files.of_slice(run.folder, index)) / files.RESOLVED).exists():
            plane = stack.plane_at(run.truth, height) if isinstance(run.truth, Medium) else None
            outcome = read_outcome(SLICE_KINDS, folder, plane)
            results[index], truths[index] = outcome.result, outcome.run.truth
            if index == first_index:
                first = outcome

    image = _join(stack.volume, {i: one.image for i, one in results.items()}, heights)
    truth = _join(stack.volume, truths, heights)
    reflections = {index: one.reflection for index, one in results.items()}
    has_all = len(results) == len(heights)
    finished = checkpoint.finished and has_all and all(one.finished for one in results.values())
    summary = _summary(checkpoint, results)
    if image and truth and finished:
        summary["rmse"] = compare(image, truth)
    result = replace(
        first.result,
        image=image,
        reflection=_join(stack.reflection_volume, reflections, heights),
        spread=_spread(results, heights, image),
        findings=[*checkpoint.findings, *_findings(results)],
        finished=finished,
        summary=summary,
    )
    return Outcome(result, replace(run, given_truth=truth or run.given_truth), first.sections)


def save(result: Result, folder: Path) -> None:
    """Write the volumes in our own format, and as NIfTI."""
    for name in files.NIFTI:
        (folder / name).unlink(missing_ok=True)
    write_images(result, folder)
    if isinstance(result.image, Medium):
        write_files(nifti.encode(folder / files.IMAGE_NIFTI, result.image))
    if result.reflection:
        write_files(nifti.encode(folder / files.REFLECTION_NIFTI, result.reflection))


def _join(volume: Callable[..., Any], planes: dict[int, Any], heights: np.ndarray) -> Any:
    """Join the planes that are not None. A stack of one slice stays 2D."""
    planes = {index: plane for index, plane in planes.items() if plane}
    if len(heights) == 1 or not planes:
        return planes.get(0)
    return volume([*planes.values()], heights[[*planes]])


def _spread(results: dict[int, Result], heights: np.ndarray, image: Medium) -> np.ndarray | None:
    planes = [
        (r.image.grid, r.spread) for r in results.values() if r.image and r.spread is not None
    ]
    if len(planes) < len(heights):
        return None
    return stack.stacked_values(planes, heights)[1].reshape(image.grid.shape)


def _findings(results: dict[int, Result]) -> list[Finding]:
    """Give each finding once, and name the slices that have it."""
    where: dict[Finding, list[str]] = {}
    for index, result in results.items():
        for finding in result.findings:
            where.setdefault(finding, []).append(str(index))
    return [
        finding.at(f"{'Slices' if len(indices) > 1 else 'Slice'} {', '.join(indices)}")
        for finding, indices in where.items()
    ]


def _summary(checkpoint: Checkpoint, results: dict[int, Result]) -> dict[str, Any]:
    heights, first = checkpoint.snapshot.heights, checkpoint.snapshot.first

    def of_slice(index: int, keys: tuple[str, ...]) -> dict[str, Any]:
        own = results[index].summary if index in results else {}
        return {key: own[key] for key in keys if key in own}

    seconds: Counter[str] = Counter()
    for result in results.values():
        seconds.update(result.summary["seconds"])
    # Slices that ran side by side share their wall time.
    share = checkpoint.seconds / (seconds.total() or 1)
    return of_slice(first, _OF_FIRST) | {
        "seconds": {stage: share * time for stage, time in seconds.items()},
        "slices": [
            {"height": float(height), "finished": False} | of_slice(index, _OF_EACH)
            for index, height in enumerate(heights)
        ],
        "first_slice": first,
    }
