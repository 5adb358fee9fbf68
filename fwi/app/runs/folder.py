"""The output folder: who may use it, and which of its files are ours."""

import json
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import h5py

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
_RESULTS = (SCAN, TRUTH, IMAGE, REFLECTION, PICTURE)
_SAMPLE = 2**20


def _manifest(folder: Path) -> dict[str, str | None]:
    """Return the names of our files. A result has the checksum that it had when its run ended."""
    try:
        listed = json.loads((folder / _MANIFEST).read_text("utf-8"))
        sums = listed if isinstance(listed, dict) else dict.fromkeys(listed)
    except (OSError, ValueError, TypeError):
        return {}
    return {n: sums[n] for n in sums.keys() & {*OF_SLICE, *OF_SIMULATION, *NIFTI, SLICES}}


def _checksum(path: Path) -> str | None:
    """Return the checksum of a result, or None if it is missing or plainly broken."""
    if path.name not in _RESULTS or not (
        path.is_file() and (path.name == PICTURE or h5py.is_hdf5(path))
    ):
        return None
    with path.open("rb") as file:
        size, first = path.stat().st_size, file.read(_SAMPLE)
        file.seek(max(size - _SAMPLE, 0))
        return f"{size} {zlib.crc32(first + file.read()):08x}"


def check_report_is_ours(folder: Path) -> None:
    """Raise InputError if someone else's file has the report's name."""
    if (path := folder / REPORT).is_file() and b"kspace-fwi" not in path.read_bytes():
        raise InputError(f"{path} is not from fwi, and would be overwritten")


def _take_lock(file: IO[str]) -> bool:
    """Lock a file, or return False if another process has. Some file systems have no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def of_slice(folder: Path, index: int) -> Path:
    """Return the folder of one slice of a stack."""
    return folder / SLICES / f"{index:03}"


def _discard(path: Path) -> None:
    """Remove one of our files. In the slices' folders, what someone else has put there stays."""
    if path.name != SLICES:
        path.unlink(missing_ok=True)
        return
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
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"output: cannot write to {folder} ({error.strerror})") from None
    with lock:
        if not _take_lock(lock):
            raise InputError(f"output: another run is using {folder}")
        ours, names, inputs = _manifest(folder), set(names), set(inputs)
        changed = {
            n: old for n, old in ours.items() if old and _checksum(folder / n) not in (old, None)
        }
        check_report_is_ours(folder)
        for name in sorted(changed):
            is_written = name in names and name in (IMAGE, REFLECTION, PICTURE)
            if (restart or is_written) and folder / name not in inputs:
                raise InputError(
                    f"output: {folder / name} has been changed or replaced since fwi wrote it, and "
                    "would be lost. Move it away, or delete it"
                )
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
        every = sorted({*ours, *names})
        write_text(folder / _MANIFEST, json.dumps(dict.fromkeys(every) | changed))
        try:
            yield
        finally:
            with suppress(OSError):
                sums = {name: _checksum(folder / name) for name in every}
                write_text(folder / _MANIFEST, json.dumps(sums | changed))
