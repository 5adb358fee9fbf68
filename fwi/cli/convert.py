"""`fwi convert`: other tools' files to ours, and our images to theirs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fwi.cli.assignments import apply_settings
from fwi.errors import InputError
from fwi.io import image_file, optical_file
from fwi.io.export import NIFTI_SUFFIXES, write_matlab, write_nifti
from fwi.io.foreign_media import RAW_SUFFIXES, holds_medium, load_medium
from fwi.io.foreign_scans import format_of, load_scan
from fwi.io.scan_file import write_scan
from fwi.io.variables import read_variables
from fwi.model.photoacoustic import Image

_OURS = (".h5", ".hdf5")


def _is_medium(source: Path) -> bool:
    if source.suffix.lower() in RAW_SUFFIXES:
        return True
    found = format_of(source)
    return found == image_file.FORMAT if found else holds_medium(read_variables(source))


def convert(source: Path, target: Path, assignments: Sequence[str]) -> list[Path]:
    """The assignments are keys of a config's `scan` or `medium`, with or without that prefix."""
    name = target.name.lower()
    if not name.endswith((*_OURS, *NIFTI_SUFFIXES, ".mat")):
        raise InputError(f"{target}: the name must end in .h5, .nii, .nii.gz or .mat")
    if target.resolve() == source.resolve():
        raise InputError(f"{target}: the output would overwrite the input")
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: this must be a file in a folder that exists")
    if format_of(source) == optical_file.FORMAT:
        if assignments or name.endswith(_OURS):
            raise InputError(
                f"{source} is an optical image, which converts to NIfTI or MAT as it is"
            )
        return _export(optical_file.read_optical_image(source), target)
    tree: dict[str, Any] = {}
    apply_settings(tree, assignments)
    kind = next((key for key in ("scan", "medium") if isinstance(tree.get(key), dict)), None)
    tree |= tree.pop(kind, {}) if kind else {}
    if kind is None:
        kind = "medium" if "spacing" in tree or _is_medium(source) else "scan"
    tree["file"] = str(source)

    if kind == "scan":
        if not name.endswith(_OURS):
            raise InputError(f"{source} is a scan, which converts to .h5 only")
        write_scan(target, load_scan(tree))
        return [target]
    echoes = len(tree) == 1 and format_of(source) and image_file.read_reflection(source)
    medium = echoes or load_medium(source, **tree)
    if not name.endswith(_OURS):
        return _export(medium, target)
    image_file.write_image(target, medium)
    return [target]


def _export(image: Image, target: Path) -> list[Path]:
    if target.name.lower().endswith(NIFTI_SUFFIXES):
        return write_nifti(target, image)
    write_matlab(target, image)
    return [target]
