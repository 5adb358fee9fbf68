"""`fwi convert` reads a file in one format, and writes what it holds in another."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from fwi.app.cli.assignments import apply_settings
from fwi.core.photoacoustic import Recording
from fwi.errors import InputError
from fwi.io import registry
from fwi.io.any_file import IMAGE_KINDS, SCAN_KINDS, check_target, read_image, read_scan
from fwi.io.file_format import Format
from fwi.io.files import drafting, drafts_of, publish
from fwi.io.formats.common.variables import Variables
from fwi.io.layouts.medium import holds_medium
from fwi.io.recordings import load_recording
from fwi.io.sources import Sinogram


def convert(
    source: Path, target: Path, assignments: Sequence[str], force: bool = False, format: str = "fwi"
) -> list[Path]:
    """Convert one file, and return the files that were written.

    Args:
        source: The file to read.
        target: The file to write.
        assignments: Keys of a config's `scan` or `medium` as `key=value`, with or without that
            prefix.
        force: Whether to overwrite files that fwi did not export as they now are.
        format: The name of the target's format. With `fwi`, the target's suffix chooses it.
    """
    name = None if format == "fwi" else format
    writable = (
        registry.formats_named(name) if name else [f for f in registry.all_formats() if f.writers]
    )
    if not any(_suits_name(candidate, target) for candidate in writable):
        raise InputError(f"{target}: the name must end in {_list_suffixes(writable)}")
    check_target(target)
    is_for_recordings = all([*candidate.writers] == [Recording] for candidate in writable)
    value = _read(source, assignments, is_for_recordings)
    chosen, write = registry.choose_writer(target, value, name)
    if not _suits_name(chosen, target):
        suffixes = _list_suffixes([f for f in writable if f.writer_of(value)])
        raise InputError(
            f"{source} is {registry.kind_name(value)}, which converts to {suffixes} only"
        )
    # A file of another format is refused before a large scan is written in vain.
    _check_may_overwrite(
        source, target, force, lambda: not chosen.readers or chosen.matches(target)
    )
    with drafting(target) as draft:
        write(draft, value)
        drafts = drafts_of(draft, target)
        for new, final in drafts.items():
            _check_may_overwrite(source, final, force, partial(chosen.is_replaceable, final, new))
        if chosen.mark_converted:
            chosen.mark_converted(draft)
        publish(drafts)
    return list(drafts.values())


def _suits_name(candidate: Format, target: Path) -> bool:
    return candidate.has_suffix(target) or not candidate.suffixes


def _list_suffixes(formats: list[Format]) -> str:
    return registry.alternatives(suffix for one in formats for suffix in one.suffixes)


def _read(source: Path, assignments: Sequence[str], is_for_recordings: bool) -> Any:
    """Read a scan or an image. The target's format and the keys tell what bare arrays are."""
    keys: dict[str, Any] = {}
    apply_settings(keys, assignments)
    section = next((key for key in ("scan", "medium") if isinstance(keys.get(key), dict)), None)
    if section:
        keys |= keys.pop(section)
    found = registry.identify(source, *SCAN_KINDS, *IMAGE_KINDS, Variables)
    if found.holds(Recording) or (is_for_recordings and found.holds(Variables)):
        return load_recording(Sinogram.of(keys | {"file": source}))
    if section:
        is_image = section == "medium"
    elif "spacing" in keys:
        is_image = True
    elif found.holds(Variables):
        is_image = holds_medium(registry.read_variables(source))
    else:
        is_image = not found.holds(*SCAN_KINDS)
    return read_image(source, **keys) if is_image else read_scan(source, **keys)


def _check_may_overwrite(
    source: Path, path: Path, force: bool, is_export: Callable[[], bool]
) -> None:
    """Raise InputError if `path` is the input, or holds something that would be lost."""
    if path.exists() and path.samefile(source):
        raise InputError(f"{path}: the output would overwrite the input")
    if force or not os.path.lexists(path):
        return
    with suppress(InputError, OSError):  # a file that cannot be read is no export
        if is_export():
            return
    raise InputError(
        f"{path} exists, and fwi did not export it as it now is. Choose another name, or add "
        "--force to overwrite it"
    )
