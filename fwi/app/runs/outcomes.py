"""A result with what its report needs beside it, and the writing of that report."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import fwi
from fwi.app.report import exam
from fwi.app.report.page import Images, page
from fwi.app.runs import folder as files
from fwi.app.runs.result import Result, verdict_keys
from fwi.core.findings import Finding
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image
from fwi.errors import InputError
from fwi.io.files import replacing, write_text
from fwi.io.formats import zea
from fwi.io.images import load_medium, load_optical_image
from fwi.io.sources import ScanSource
from fwi.io.yaml_file import read_yaml

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Run:
    """A run's output folder and the keys of its config."""

    folder: Path
    keys: dict[str, Any]
    given_truth: Path | Image | None = None

    @classmethod
    def read(cls, folder: Path, truth: Image | None = None) -> "Run":
        """Take the keys from the folder's resolved config."""
        path = folder / files.RESOLVED
        keys = read_yaml(path) if path.is_file() else None
        if not isinstance(keys, dict):
            raise InputError(f"{folder} is not the output folder of a run")
        return cls(folder, keys, truth)

    @cached_property
    def truth(self) -> Image | None:
        """The given truth, or else the config's, the simulated medium, or a zea file's map."""
        optical = self.keys.get("photoacoustic") or self.keys.get("optical")
        keys, truth = optical or self.keys, self.given_truth or self.keys.get("truth")
        if truth is None and "scan" not in keys:
            truth = self.folder / files.TRUTH
        if isinstance(truth, str | Path):
            load = load_optical_image if optical else load_medium
            return load(Path(truth)) if Path(truth).exists() else None
        if truth is None and not optical and keys.get("stack") != "slices":
            return _zea_truth(keys["scan"])
        return truth


def _zea_truth(keys: Any) -> Medium | None:
    """Read the map of sound speed in a zea file. One that cannot be read stops no run."""
    try:
        return zea.read_truth(ScanSource.of(keys)) if isinstance(keys, dict) else None
    except InputError as error:
        log.warning("The scan's own map of sound speed is not used as the truth: %s.", error)
        return None


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a task or of a whole run, finished or not."""

    result: Result
    run: Run
    sections: Callable[[], list[str]] | None = None
    """It draws those sections of the report that only this kind of task has."""


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """Make a run's outcome from those of its tasks, in their order, and complete its summary."""
    parts: dict[str, Any] = {}
    summary: dict[str, Any] = {"version": fwi.__version__, "seconds": {}}
    findings, sections = list[Finding](), None
    for outcome in outcomes:
        result, sections = outcome.result, outcome.sections or sections
        if result.image and "image" not in parts:
            findings = []  # those of a simulation give way to those about the image
        findings += result.findings
        # Where two tasks give the same part, such as the calibration, the first one counts.
        parts = _filled_parts(result) | parts
        seconds = summary["seconds"] | result.summary.get("seconds", {})
        summary |= {key: value for key, value in result.summary.items() if key not in summary}
        summary["seconds"] = seconds
    finished = all(outcome.result.finished for outcome in outcomes)
    summary = _plain(summary | verdict_keys(findings) | {"finished": finished})
    whole = Result(**parts, findings=findings, finished=finished, summary=summary)
    return Outcome(whole, outcomes[-1].run, sections)


def _filled_parts(result: Result) -> dict[str, Any]:
    parts = {name: getattr(result, name) for name in ("image", "reflection", "spread", "fit")}
    parts["history"] = result.history or None
    parts["calibration"] = result.calibration if result.calibration.found else None
    return {name: part for name, part in parts.items() if part is not None}


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, which JSON can hold."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def write_report(outcome: Outcome, device: str | None = None) -> None:
    """Write the report. A run that has ended names its device, and also gets its other files."""
    result, folder = outcome.result, outcome.run.folder
    details = exam.details(result.summary) + (outcome.sections() if outcome.sections else [])
    config = (folder / files.RESOLVED).read_text(encoding="utf-8")
    images = Images(result.image, outcome.run.truth, result.reflection, result.spread)
    text, picture = page(folder.resolve().name, result.summary, images, details, config, device)
    if device:
        described = json.dumps(result.summary | {"device": device}, indent=2)
        write_text(folder / files.SUMMARY, described + "\n")
    if device and picture:
        with replacing(folder / files.PICTURE) as draft:
            draft.write_bytes(picture)
    write_text(folder / files.REPORT, text)
