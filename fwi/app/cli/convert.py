"""`fwi convert`: other tools' files to ours, and our images to theirs."""

import filecmp
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from fwi.app.cli.assignments import apply_settings
from fwi.core.photoacoustic import Image, Recording
from fwi.errors import InputError
from fwi.io import hdf5, image_file, optical_file
from fwi.io.any_file import read_image, read_scan, write_image, write_scan
from fwi.io.export import exports, is_export, write_exports
from fwi.io.files import replacing
from fwi.io.foreign_media import RAW_SUFFIXES, holds_medium
from fwi.io.foreign_scans import format_of
from fwi.io.recording_file import layout_of, load_recording
from fwi.io.sources import Sinogram
from fwi.io.variables import read_variables
from fwi.io.volumes import NIFTI_SUFFIXES, is_volume

_OURS = (".h5", ".hdf5")
_MARK = "converted_bytes"  # the size of the file as this command left it


def convert(
    source: Path, target: Path, assignments: Sequence[str], force: bool = False, format: str = "fwi"
) -> list[Path]:
    """The assignments are keys of a config's `scan` or `medium`, with or without that prefix."""
    name = target.name.lower()
    if not name.endswith((*_OURS, *NIFTI_SUFFIXES, ".mat")):
        raise InputError(f"{target}: the name must end in .h5, .nii, .nii.gz or .mat")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: this must be a file in a folder that exists")
    value = _read(source, assignments, format)
    if format != "fwi" and not (isinstance(value, Recording) and name.endswith(_OURS)):
        raise InputError("IPASC's format is for a photoacoustic scan, in a .h5 or .hdf5 file")
    if name.endswith(_OURS):
        _check_not_input(source, target)
        return [_write_hdf5(value, target, force, format)]
    if not isinstance(value, Image):
        raise InputError(f"{source} is a scan, which converts to .h5 only")
    files = exports(target, value)
    for path, raw in files.items():
        _check_not_input(source, path)
        if os.path.lexists(path) and not (force or is_export(path, raw)):
            raise _precious(path)
    return write_exports(files)


def _is_medium(source: Path) -> bool:
    if source.suffix.lower() in RAW_SUFFIXES or is_volume(source):
        return True
    if found := format_of(source):
        return found in (image_file.FORMAT, optical_file.FORMAT)
    return holds_medium(read_variables(source))


def _read(source: Path, assignments: Sequence[str], format: str) -> Any:
    tree: dict[str, Any] = {}
    apply_settings(tree, assignments)
    kind = next((key for key in ("scan", "medium") if isinstance(tree.get(key), dict)), None)
    tree |= tree.pop(kind, {}) if kind else {}
    if layout_of(source) or (format != "fwi" and not format_of(source)):
        return load_recording(Sinogram.of(tree | {"file": source}))
    if kind is None:
        kind = "medium" if "spacing" in tree or _is_medium(source) else "scan"
    return (read_scan if kind == "scan" else read_image)(source, **tree)


def _check_not_input(source: Path, target: Path) -> None:
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: the output would overwrite the input")


def _precious(path: Path) -> InputError:
    return InputError(
        f"{path} exists, and fwi did not export it as it now is. Choose another name, or add "
        "--force to overwrite it"
    )


def _write_hdf5(value: Any, target: Path, force: bool, format: str) -> Path:
    """A scanner's own software may write our format too, so that is no sign of an export."""
    found, is_ours = None, False
    with suppress(InputError), hdf5.opened(target) as file:
        found = hdf5.attribute(file, "format")
        is_ours = hdf5.number(file, _MARK) == target.stat().st_size
    is_free = force or not os.path.lexists(target)
    if not (is_free or is_ours or str(found).startswith("fwi-")):
        raise _precious(target)
    with replacing(target) as draft:
        if isinstance(value, Image):
            write_image(draft, value)
        else:
            write_scan(draft, value, format)
        is_same = not (is_free or is_ours) and filecmp.cmp(draft, target, shallow=False)
        with h5py.File(draft, "r+", locking=False) as file:
            is_ours &= hdf5.attribute(file, "format") == found
            file.attrs[_MARK] = 0
        if not (is_free or is_ours or is_same):
            raise _precious(target)
        size = draft.stat().st_size
        with h5py.File(draft, "r+", locking=False) as file:
            file.attrs.modify(_MARK, size)
    return target
