"""The list of all file formats, from which every file gets its reader or its writer."""

import logging
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from fwi.core.medium import Medium
from fwi.core.mesh import Mesh
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import OpticalImage, Recording
from fwi.core.reflection import ReflectionImage
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.core.settings.section import word
from fwi.errors import InputError
from fwi.io.file_format import Format, Writer
from fwi.io.files import PathLike, reading
from fwi.io.formats import (
    fwi_checkpoint,
    fwi_image,
    fwi_optical_image,
    fwi_optical_scan,
    fwi_photoacoustic_scan,
    fwi_scan,
    ipasc,
    matlab,
    meshio_mesh,
    metaimage,
    nifti,
    numpy_arrays,
    oa_breast,
    patato,
    plain_hdf5,
    snirf,
    zea,
)
from fwi.io.formats.common.variables import Variables

log = logging.getLogger(__name__)

OWN_FORMATS = (
    fwi_scan.FORMAT,
    fwi_image.FORMAT,
    fwi_photoacoustic_scan.FORMAT,
    fwi_optical_scan.FORMAT,
    fwi_optical_image.FORMAT,
    fwi_checkpoint.FORMAT,
)
OTHER_FORMATS = (
    # These are HDF5 files too, so they come before plain HDF5.
    zea.FORMAT,
    ipasc.FORMAT,
    patato.FORMAT,
    snirf.FORMAT,
    # These hold named arrays.
    plain_hdf5.FORMAT,
    matlab.FORMAT,
    numpy_arrays.FORMAT,
    # These are known by a file's name alone.
    nifti.FORMAT,
    metaimage.FORMAT,
    oa_breast.FORMAT,
    meshio_mesh.FORMAT,
)
ENTRY_POINTS = "fwi.formats"
KIND_NAMES: dict[type, str] = {
    Scan: "an ultrasound scan",
    Recording: "a photoacoustic scan",
    OpticalScan: "an optical scan",
    Medium: "a medium",
    ReflectionImage: "a reflection image",
    OpticalImage: "an optical image",
    Region: "a mask",
    Mesh: "a mesh",
    Variables: "a set of named arrays",
}
"""Messages call each type that a file may hold by these words."""
_PLACES_IN_CONFIG: dict[type, str] = {
    Recording: "name it as `photoacoustic: {scan: FILE}`",
    OpticalScan: "name it under `optical`, with its `shape`",
}

_added: dict[object, Format] = {}
_has_loaded_entry_points = False
_LOADING = threading.RLock()


def add(new: Format) -> None:
    """Add a user's format. It takes the place of an earlier one of the same name."""
    if word(new.name) in ("fwi", *(word(f.name) for f in (*OWN_FORMATS, *OTHER_FORMATS))):
        raise InputError(f"{new.name} is the name of a built-in format: choose another")
    _added[word(new.name)] = new


def all_formats() -> Iterator[Format]:
    """Yield the formats in the order in which they are tried: ours, the users', and the rest.

    So no user's format can claim a run's own files, and those open with no search for entry points.
    """
    yield from OWN_FORMATS
    _load_entry_points()
    yield from list(_added.values())
    yield from OTHER_FORMATS


def _load_entry_points() -> None:
    """Let installed packages register their formats, once. One that fails stops nothing else."""
    from importlib.metadata import entry_points

    global _has_loaded_entry_points
    with _LOADING:
        if _has_loaded_entry_points:
            return
        _has_loaded_entry_points, from_script = True, dict(_added)
        for entry in entry_points(group=ENTRY_POINTS):
            try:
                if callable(target := entry.load()):
                    target()
            except Exception as error:
                log.warning(
                    "The file format %s, from %s, could not be loaded (%s: %s).",
                    entry.name,
                    entry.value,
                    type(error).__name__,
                    error,
                )
        _added.update(from_script)


def identify(path: PathLike, *kinds: type) -> Format:
    """Return the format of a file, which must hold one of these types.

    Args:
        path: An existing file.
        *kinds: The types that the caller can use. Messages name the first.

    Raises:
        InputError: The file is of no known format, or its contents show that it holds another type.
    """
    with reading(path) as checked:
        for candidate in all_formats():
            if candidate.holds(*kinds):
                if candidate.matches(checked):
                    return candidate
            # Neither a suffix nor a container such as HDF5 proves that it holds something else.
            elif (
                candidate.recognises
                and not candidate.holds(Variables)
                and candidate.matches(checked)
            ):
                raise _holds_another_kind(candidate, kinds[0])
        raise _unknown_format(checked, kinds)


def read_variables(path: PathLike) -> Variables:
    """Return the named arrays of a file, whatever more particular format it may also have."""
    with reading(path) as checked:
        for candidate in OTHER_FORMATS:
            if candidate.holds(Variables) and candidate.matches(checked):
                return candidate.readers[Variables](checked, None)
        raise _unknown_format(checked, (Variables,))


def formats_named(name: str) -> list[Format]:
    """Return the formats of this name that can be written. `fwi` stands for all of our own."""
    if word(name) == "fwi":
        return [own for own in OWN_FORMATS if own.writers]
    writable = [candidate for candidate in all_formats() if candidate.writers]
    if named := [candidate for candidate in writable if word(candidate.name) == word(name)]:
        return named
    others = (candidate.name for candidate in writable if candidate not in OWN_FORMATS)
    raise InputError(f"the format must be {alternatives(['fwi', *others])}, not {name}")


def choose_writer(path: Path, value: object, name: str | None = None) -> tuple[Format, Writer]:
    """Return the format in which to save a value, and its writer.

    That is the format of this name. Without a name it is the first that can hold the value and has
    the path's suffix, or else our own.
    """
    for candidate in all_formats() if name is None else formats_named(name):
        if (write := candidate.writer_of(value)) and (name or candidate.has_suffix(path)):
            return candidate, write
    if name is None:
        for added in _added.values():
            if added.has_suffix(path) and not OWN_FORMATS[0].has_suffix(path):
                raise InputError(
                    f"{path.name} has the suffix of the format {added.name}, which cannot write "
                    f"{kind_name(value)}. Choose another suffix, or name a format"
                )
        return choose_writer(path, value, "fwi")
    kinds = (KIND_NAMES[kind] for named in formats_named(name) for kind in named.writers)
    raise InputError(f"the format {name} is for {alternatives(kinds)}, not {kind_name(value)}")


def refuse_foreign_keys(keys: object, names: Iterable[str], found: Format, kind: type) -> None:
    """Raise InputError if one of these keys of `scan` is given, but belongs to other formats."""
    for name in names:
        if name not in found.applied_keys and getattr(keys, name) is not None:
            owners = (
                other.name
                for other in all_formats()
                if name in other.applied_keys and other.holds(kind)
            )
            raise InputError(f"scan.{name} applies to {alternatives(owners)} files alone")


def kind_name(value: object) -> str:
    """Return what messages call a scan or an image, such as `an optical scan`."""
    return next(name for kind, name in KIND_NAMES.items() if isinstance(value, kind))


def alternatives(words: Iterable[str]) -> str:
    """Join words as in `a, b or c`, with each of them once."""
    *first, last = dict.fromkeys(words)
    return f"{', '.join(first)} or {last}" if first else last


def _holds_another_kind(found: Format, wanted: type) -> InputError:
    """Return the error for a file that holds something else. It says what would have served."""
    held = next(iter(found.readers), None)
    if wanted is Scan and held in _PLACES_IN_CONFIG:
        return InputError(f"this is {KIND_NAMES[held]}: {_PLACES_IN_CONFIG[held]}")
    what = KIND_NAMES[held] if held else "a file"
    example = next(other.name for other in all_formats() if other.holds(wanted))
    return InputError(
        f"this is {what} in the format {found.name}, and not {KIND_NAMES[wanted]} in one such as "
        f"{example}"
    )


def _unknown_format(path: Path, kinds: tuple[type, ...]) -> InputError:
    """Return the error for a file that no format takes. It lists those that could have."""
    fitting = [candidate for candidate in all_formats() if candidate.holds(*kinds)]
    clauses, hint = [], ", or its start is damaged"
    if containers := [f.name for f in fitting if f.holds(Variables)]:
        clauses.append(f"an {alternatives(containers)} file")
    if others := [_describe(f) for f in fitting if not f.holds(Variables)]:
        clauses.append(f"in the format of {alternatives(others)}")
    if fitting[0] in OWN_FORMATS and plain_hdf5.FORMAT.matches(path):
        hint = f". Our own has the root attribute format = {fitting[0].name!r}"
    return InputError(f"this is not {', nor '.join(clauses)}{hint}")


def _describe(found: Format) -> str:
    """Return a format's name for a list, with its suffixes if a file must have one of them."""
    if found in OWN_FORMATS:
        return "fwi"
    return found.name if found.recognises else f"{found.name} ({', '.join(found.suffixes)})"
