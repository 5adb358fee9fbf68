"""Teach fwi a file format of your own. docs/formats.md has an example.

A registered format is read wherever fwi takes a file of its kind: in `fwi.read_scan` and
`fwi.read_image`, in a config, and in `fwi convert`. The `fwi` command learns of it from an
installed package, through the entry-point group `fwi.formats`:

    [project.entry-points."fwi.formats"]
    acme = "acme_files"

The entry point names a module that calls `register` when it is imported, or a function that does so
when it is called with no arguments.
"""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from fwi.core.medium import Medium
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.io import registry
from fwi.io.any_file import IMAGE_KINDS, SCAN_KINDS
from fwi.io.file_format import Format, Reader, starts_with
from fwi.io.files import drafting, drafts_of, publish
from fwi.io.images import region_of_image

__all__ = ["names", "register"]

log = logging.getLogger(__name__)


def register(
    name: str,
    holds: type,
    *,
    read: Callable[[Path], Any] | None = None,
    write: Callable[[Path, Any], object] | None = None,
    suffixes: str | Iterable[str] = (),
    recognises: bytes | Callable[[Path], bool] | None = None,
) -> None:
    """Add a file format, in the place of any that was registered under the same name.

    It is tried after fwi's own formats, and before all other built-in ones. A config's keys, such
    as `scan.water_speed` or `scan.pulse`, apply to what it reads as they do to fwi's own files.

    Args:
        name: What messages and the argument `format` of the writers call it.
        holds: The type that a file holds: `fwi.Scan`, `fwi.Recording`, `fwi.OpticalScan`,
            `fwi.Medium`, `fwi.ReflectionImage` or `fwi.OpticalImage`.
        read: A function that takes a `pathlib.Path` and returns that type, in SI units. If it fails
            or returns anything else, the caller gets an `InputError` that names the file and the
            format.
        write: A function that takes a `pathlib.Path` and such a value. The path is in a temporary
            folder. When the function returns, every file that it wrote there is moved into place.
        suffixes: The ending of its files' names, or several, in any letter case. They choose the
            format for writing, and also for reading unless `recognises` is given.
        recognises: The bytes with which its files start, or a function that takes the path of any
            file and says whether it has this format.

    Example:
        def read(path):
            speeds = np.loadtxt(path)
            return fwi.Medium(fwi.Grid(speeds.shape, "1 mm", "-40 mm"), speeds)

        fwi.formats.register("speeds", fwi.Medium, read=read, suffixes=".speeds")
    """
    if not (isinstance(name, str) and name.strip()):
        raise InputError(f"give a format's name first, not {name!r:.60}")
    if holds not in (kinds := (*SCAN_KINDS, *IMAGE_KINDS)):
        choices = registry.alternatives(f"fwi.{kind.__name__}" for kind in kinds)
        raise InputError(f"the format {name} must hold {choices}, not {holds!r:.60}")
    functions = [function for function in (read, write) if function is not None]
    if not functions or not all(map(callable, functions)):
        raise InputError(f"the format {name} needs a function as `read`, as `write` or as both")
    endings = _parse_suffixes(name, suffixes)
    if read and not (endings or recognises):
        raise InputError(f"the format {name} needs `suffixes` or `recognises`, to know its files")
    readers: dict[type, Reader] = {}
    if read:
        readers[holds] = partial(_read_and_check, name, holds, read)
    if Medium in readers:
        readers[Region] = lambda path, keys: region_of_image(readers[Medium](path, keys))
    registry.add(
        Format(
            name,
            readers=readers,
            writers={holds: partial(_write_whole, name, write)} if write else {},
            suffixes=endings,
            recognises=_recogniser(name, recognises) if read else None,
        )
    )


def names() -> list[str]:
    """Return the names of all formats, in the order in which they are tried on a file."""
    return [known.name for known in registry.all_formats()]


def _parse_suffixes(name: str, suffixes: str | Iterable[str]) -> tuple[str, ...]:
    """Return the suffixes in lower case, each with its dot."""
    is_list = isinstance(suffixes, Iterable) and not isinstance(suffixes, str)
    given: list[Any] = list(suffixes) if is_list else [suffixes]
    if not all(isinstance(suffix, str) and suffix.lstrip("*.") for suffix in given):
        raise InputError(f"the suffixes of the format {name} must be texts, such as '.dat'")
    return tuple("." + suffix.lstrip("*.").lower() for suffix in given)


def _recogniser(
    name: str, test: bytes | Callable[[Path], bool] | None
) -> Callable[[Path], bool] | None:
    if test is None:
        return None
    if isinstance(test, bytes) and test:
        return partial(starts_with, start=test)
    if not callable(test):
        raise InputError(f"the format {name} needs bytes or a function as `recognises`")
    return partial(_passes_test, name, test)


def _passes_test(name: str, test: Callable[[Path], bool], path: Path) -> bool:
    """Apply a user's test to a file. Its failure must not keep other formats from the file."""
    try:
        return bool(test(path))
    except (OSError, ValueError, LookupError, EOFError):  # as a parser fails on another's file
        return False
    except Exception as error:
        log.warning("The test of the format %s failed on %s (%s).", name, path, _describe(error))
        return False


def _read_and_check(
    name: str, kind: type, read: Callable[[Path], Any], path: Path, _keys: object
) -> Any:
    try:
        value = read(path)
        if isinstance(value, Medium):
            value.check_values()
    except Exception as error:
        raise InputError(
            f"{path}: it cannot be read in the format {name} ({_describe(error)})"
        ) from error
    if not isinstance(value, kind):
        raise InputError(
            f"{path}: the reader of the format {name} must return a fwi.{kind.__name__}, not "
            f"{type(value).__name__}"
        )
    return value


def _write_whole(name: str, write: Callable[[Path, Any], object], path: Path, value: Any) -> None:
    with drafting(path) as draft:
        try:
            write(draft, value)
        except Exception as error:
            raise InputError(
                f"{path.name}: it cannot be written in the format {name} ({_describe(error)})"
            ) from error
        if not draft.is_file():
            raise InputError(
                f"{path.name}: the writer of the format {name} made no file of this name"
            )
        publish(drafts_of(draft, path))


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
