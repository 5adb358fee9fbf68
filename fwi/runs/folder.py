"""The output folder: who may use it, and which of its files are ours."""

import fcntl
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fwi.errors import InputError
from fwi.io.files import DRAFT_SUFFIX, write_text

SCAN, TRUTH, IMAGE = "scan.h5", "truth.h5", "image.h5"
PICTURE, REPORT, SUMMARY = "image.png", "report.html", "summary.json"
LOG, RESOLVED = "fwi.log", "resolved.yaml"
CHECKPOINT, SIMULATION, SHOTS = "checkpoint.h5", "simulation.h5", "shots.partial"
REFLECTION, REFLECTING, SLICES = "reflection.h5", "reflecting.h5", "slices"
IMAGE_NIFTI, REFLECTION_NIFTI = "image.nii.gz", "reflection.nii.gz"

CACHE = "resuming.cache"
COMMON = (PICTURE, REPORT, SUMMARY, LOG, RESOLVED)
OF_SIMULATION = (SCAN, TRUTH, SIMULATION, SHOTS)
OF_INVERSION = (IMAGE, CHECKPOINT)
OF_REFLECTION = (REFLECTION, REFLECTING)
OF_SLICE = (*COMMON, *OF_INVERSION, *OF_REFLECTION)
NIFTI = (
    *(IMAGE_NIFTI, "image_absorption.nii.gz", "image_density.nii.gz"),
    *(REFLECTION_NIFTI, "reflection_sound_speed.nii.gz"),
)
_MANIFEST, _LOCK = ".fwi-files.json", ".fwi-lock"


def _manifest(folder: Path) -> set[str]:
    try:
        listed = set(json.loads((folder / _MANIFEST).read_text()))
    except (OSError, ValueError, TypeError):
        return set()
    return listed & {*OF_SLICE, *OF_SIMULATION, *NIFTI, SLICES}


def of_slice(folder: Path, index: int) -> Path:
    return folder / SLICES / f"{index:03}"


def _discard(path: Path) -> None:
    """Of the slices' folders, what someone else has put there stays."""
    if path.name != SLICES:
        return path.unlink(missing_ok=True)
    for folder in path.glob("[0-9][0-9][0-9]"):
        for name in OF_SLICE:
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def claimed(
    folder: Path, names: Iterable[str], inputs: Iterable[Path], restart: bool
) -> Iterator[None]:
    """Hold the folder, in order to write these files. The lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("w")
    except OSError as error:
        raise InputError(f"output: cannot write to {folder} ({error.strerror})") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"output: another run is using {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        ours, names, inputs = _manifest(folder), set(names), set(inputs)
        for name in sorted(names):
            if folder / name in inputs:
                raise InputError(f"output: the run would overwrite its own input {folder / name}")
            if name not in ours and (folder / name).exists():
                raise InputError(
                    f"output: {folder / name} is not from fwi, and would be overwritten"
                )
        for name in ours:
            (folder / (name + DRAFT_SUFFIX)).unlink(missing_ok=True)
            if restart and folder / name not in inputs:
                _discard(folder / name)
        write_text(folder / _MANIFEST, json.dumps(sorted(ours | names)))
        yield
