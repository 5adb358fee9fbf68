"""What an output folder says of its run, finished or not, and the report of that."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fwi
from fwi.errors import InputError
from fwi.inversion.records import Snapshot
from fwi.io.checkpoint_file import typed
from fwi.io.files import replacing, write_text
from fwi.io.foreign_media import load_medium
from fwi.io.optical_file import read_optical_image
from fwi.io.yaml_file import read_yaml
from fwi.model.photoacoustic import Image
from fwi.photoacoustics.reconstruction import Snapshot as PhotoacousticSnapshot
from fwi.report import photoacoustic, ultrasound
from fwi.report.page import page
from fwi.runs import folder as files
from fwi.runs.task import Saved


@dataclass(frozen=True)
class _Kind:
    """The key of its last stage, that stage's checkpoint, its truth's reader, and its report."""

    stage: str
    snapshot: type
    read_truth: Any
    report: Any


_ULTRASOUND = _Kind("invert", Snapshot, load_medium, ultrasound)
_PHOTOACOUSTIC = _Kind("reconstruct", PhotoacousticSnapshot, read_optical_image, photoacoustic)


@dataclass(frozen=True, eq=False)
class Outcome:
    folder: Path
    kind: _Kind
    snapshot: Snapshot | PhotoacousticSnapshot | None
    truth: Image | None
    summary: dict[str, Any]

    @classmethod
    def read(cls, folder: Path, truth: Path | Image | None = None) -> "Outcome":
        """`truth` is by default the config's, or else the simulated medium."""
        if not (folder / files.RESOLVED).is_file():
            raise InputError(f"{folder} is not the output folder of a run")
        config = read_yaml(folder / files.RESOLVED)
        keys = config.get("photoacoustic", config)
        kind = _ULTRASOUND if keys is config else _PHOTOACOUSTIC
        simulation, last = (
            Saved.read(folder / name) if key in keys else None
            for key, name in (("simulate", files.SIMULATION), (kind.stage, files.CHECKPOINT))
        )
        truth = truth or config.get("truth") or (None if "scan" in keys else folder / files.TRUTH)
        known: Any = truth
        if isinstance(truth, str | Path):
            known = kind.read_truth(Path(truth)) if Path(truth).exists() else None

        seconds = {"simulate": simulation.seconds} if simulation and simulation.finished else {}
        summary: dict[str, Any] = {"version": fwi.__version__, "seconds": seconds}
        if last is None:
            return cls(folder, kind, None, known, summary)
        snapshot: Any = typed(kind.snapshot, last.tree)
        found = kind.report.summary(snapshot, last.seconds, known, keys[kind.stage])
        summary |= found | {"seconds": seconds | found["seconds"], "finished": last.finished}
        return cls(folder, kind, snapshot, known, summary)

    @property
    def image(self) -> Image | None:
        return self.snapshot.state.image if self.snapshot else None


def write_report(outcome: Outcome, device: str | None = None) -> None:
    """A run that has ended gives its device, and also gets its summary and its picture."""
    folder, summary = outcome.folder, outcome.summary
    details = outcome.kind.report.details(outcome.snapshot, summary) if outcome.snapshot else []
    config = (folder / files.RESOLVED).read_text(encoding="utf-8")
    images = outcome.image, outcome.truth
    text, picture = page(folder.resolve().name, summary, images, details, config, device)
    if device:
        described = json.dumps(summary | {"device": device}, indent=2)
        write_text(folder / files.SUMMARY, described + "\n")
    if device and picture:
        with replacing(folder / files.PICTURE) as draft:
            draft.write_bytes(picture)
    write_text(folder / files.REPORT, text)
