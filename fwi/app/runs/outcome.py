"""What an output folder says of its run, finished or not, and the report of that."""

import json
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import fwi
from fwi.app.report import exam, optical, photoacoustic, ultrasound
from fwi.app.report.page import Images, page
from fwi.app.runs import folder as files
from fwi.app.runs.task import Saved
from fwi.core import stack
from fwi.core.medium import Medium
from fwi.core.photoacoustic import Image
from fwi.core.reflection import ReflectionImage
from fwi.errors import InputError
from fwi.io import zea
from fwi.io.checkpoint_file import typed
from fwi.io.files import replacing, write_text
from fwi.io.foreign_media import load_medium
from fwi.io.image_file import read_reflection
from fwi.io.optical_file import read_optical_image
from fwi.io.sources import ScanSource
from fwi.io.yaml_file import read_yaml
from fwi.light.reconstruction import Snapshot as OpticalSnapshot
from fwi.photoacoustics.reconstruction import Snapshot as PhotoacousticSnapshot
from fwi.ultrasound.records import Snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Kind:
    """A key of its last stage, that stage's checkpoint, its truth's reader, and its report."""

    stage: str
    snapshot: type
    read_truth: Any
    report: Any


_ULTRASOUND = _Kind("invert", Snapshot, load_medium, ultrasound)
_OTHERS = {
    "photoacoustic": _Kind("reconstruct", PhotoacousticSnapshot, read_optical_image, photoacoustic),
    "optical": _Kind("shape", OpticalSnapshot, read_optical_image, optical),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    folder: Path
    kind: _Kind
    summary: dict[str, Any]
    truth: Image | None
    snapshot: Snapshot | PhotoacousticSnapshot | OpticalSnapshot | None = None
    """Of a stack, that of its first slice."""
    image: Image | None = None
    spread: np.ndarray | None = None
    reflection: ReflectionImage | None = None

    @classmethod
    def read(cls, folder: Path, truth: Path | Image | None = None) -> "Outcome":
        """`truth` is by default the config's, the simulated medium, or a zea file's map."""
        if not (folder / files.RESOLVED).is_file():
            raise InputError(f"{folder} is not the output folder of a run")
        config = read_yaml(folder / files.RESOLVED)
        if not isinstance(config, dict):
            raise InputError(f"{folder} is not the output folder of a run")
        name = next((name for name in _OTHERS if name in config), "")
        keys, kind = config.get(name, config), _OTHERS.get(name, _ULTRASOUND)
        is_stack = keys.get("stack") == "slices"
        truth = truth or config.get("truth") or (None if "scan" in keys else folder / files.TRUTH)
        known: Any = truth or (None if is_stack or keys is not config else _zea_truth(keys["scan"]))
        if isinstance(truth, str | Path):
            known = kind.read_truth(Path(truth)) if Path(truth).exists() else None

        simulation = Saved.read(folder / files.SIMULATION) if "simulate" in keys else None
        seconds = {"simulate": simulation.seconds} if simulation and simulation.finished else {}
        outcome = cls(folder, kind, {"version": fwi.__version__, "seconds": seconds}, known)
        if simulation and name == "optical":
            outcome = outcome._with({"warnings": simulation.tree["warnings"]})
        last = Saved.read(folder / files.CHECKPOINT) if is_stack or kind.stage in keys else None
        if is_stack:
            return outcome._with_slices(last) if last and "heights" in last.tree else outcome
        if last:
            snapshot: Any = typed(kind.snapshot, last.tree)
            found = kind.report.summary(snapshot, last.seconds, known, keys[kind.stage])
            parts = {"image": snapshot.state.image, "spread": getattr(snapshot, "spread", None)}
            outcome = outcome._with(found | {"finished": last.finished}, snapshot=snapshot, **parts)
        return outcome._with_reflection() if "reflection" in keys else outcome

    def _with(self, found: dict[str, Any], **parts: Any) -> "Outcome":
        seconds = self.summary["seconds"] | found.get("seconds", {})
        return replace(self, summary=self.summary | found | {"seconds": seconds}, **parts)

    def _with_reflection(self) -> "Outcome":
        saved, path = Saved.read(self.folder / files.REFLECTING), self.folder / files.REFLECTION
        if not (saved and saved.finished and path.exists() and self.summary.get("finished", True)):
            return self._with({"finished": False})
        found = {
            "seconds": {"reflection": saved.seconds},
            "reflection": saved.tree["facts"],
            "calibration": self.summary.get("calibration", saved.tree["calibration"]),
            "warnings": [*self.summary.get("warnings", []), *saved.tree["warnings"]],
            "finished": True,
        }
        return self._with(found, reflection=read_reflection(path))

    def _with_slices(self, saved: Saved) -> "Outcome":
        """The volume has the slices that have begun."""
        heights, first, slices = saved.tree["heights"], saved.tree["first"], {}
        for index, height in enumerate(heights):
            if ((folder := files.of_slice(self.folder, index)) / files.RESOLVED).exists():
                truth = (
                    stack.plane_at(self.truth, height) if isinstance(self.truth, Medium) else None
                )
                one = Outcome.read(folder, truth)
                slices[index] = one if index == first else replace(one, snapshot=None)

        def volume(name: str, join: Any) -> Any:
            having = {i: getattr(one, name) for i, one in slices.items() if getattr(one, name)}
            if len(heights) == 1:
                return having.get(0)
            return join([*having.values()], heights[[*having]]) if having else None

        parts = {name: volume(name, stack.volume) for name in ("image", "truth")}
        parts["reflection"] = volume("reflection", stack.reflection_volume)
        spreads = [
            (s.image.grid, s.spread) for s in slices.values() if s.image and s.spread is not None
        ]
        if len(spreads) == len(heights):
            whole = stack.stacked_values(spreads, heights)[1]
            parts["spread"] = whole.reshape(parts["image"].grid.shape)
        summaries = {index: one.summary for index, one in slices.items()}
        found = exam.summary(saved.tree, summaries, parts["image"], parts["truth"])
        return self._with(
            found, snapshot=slices[first].snapshot if first in slices else None, **parts
        )


def _zea_truth(keys: Any) -> Medium | None:
    """A map that cannot be read stops no run."""
    try:
        return zea.read_truth(ScanSource.of(keys)) if isinstance(keys, dict) else None
    except InputError as error:
        log.warning("The scan's own map of sound speed is not used as the truth: %s.", error)
        return None


def write_report(outcome: Outcome, device: str | None = None) -> None:
    """A run that has ended gives its device, and also gets its summary and its picture."""
    folder, summary = outcome.folder, outcome.summary
    details = exam.details(summary)
    details += outcome.kind.report.details(outcome.snapshot, summary) if outcome.snapshot else []
    config = (folder / files.RESOLVED).read_text(encoding="utf-8")
    images = Images(outcome.image, outcome.truth, outcome.reflection, outcome.spread)
    text, picture = page(folder.resolve().name, summary, images, details, config, device)
    if device:
        described = json.dumps(summary | {"device": device}, indent=2)
        write_text(folder / files.SUMMARY, described + "\n")
    if device and picture:
        with replacing(folder / files.PICTURE) as draft:
            draft.write_bytes(picture)
    write_text(folder / files.REPORT, text)
