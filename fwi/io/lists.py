"""Positions and signals are read here from files of their own: tables, or single arrays."""

import logging
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from fwi.errors import InputError
from fwi.io.files import PathLike, read_text, reading
from fwi.io.registry import read_variables
from fwi.io.tables import LENGTHS, TIMES, Column, parse_table

log = logging.getLogger(__name__)
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_NO_COORDINATE = re.compile(r"r\b|radius|theta|phi|angle|id\b|index|element|channel|gain|delay")
_SMALLEST_ARRAY = 3e-4
_LARGEST_TABLE = 64 * 2**20


@lru_cache(16)  # since a run may read a file several times
def _log_lines(path: Path, first: int, last: int) -> None:
    log.info("Reading lines %d to %d of %s.", first, last, path.name)


def _columns(path: Path, may_be_one: bool, is_gain: bool = False) -> list[Column]:
    """Return the numeric columns of a table."""
    text = read_text(path, _LARGEST_TABLE, or_else="cp1252")
    columns = parse_table(text, may_be_one)
    if is_gain and re.search(
        r"(?<![A-Z])dB\b|\b(db|DB|[Dd]ecibels?)\b", text
    ):  # perhaps in its title
        columns[-1] = replace(columns[-1], heading_unit=columns[-1].heading_unit or "db")
    first, last = columns[0].cells[0].line, columns[-1].cells[-1].line
    _log_lines(path, first, last)
    for column in (column for column in columns if column.is_shuffled):
        log.warning(
            "In %s, the column `%s` is not in rising order. The rows are taken as they stand: sort "
            "them, if that column gives the order of the channels.",
            path.name,
            column.name,
        )
    numeric = [column for column in columns if not column.is_text]
    if not numeric:
        raise columns[-1].cells[0].error("is not a number")
    return numeric


def read_signal(
    path: Path, allows_nan: bool = False, count: int | None = None, is_gain: bool = False
) -> np.ndarray:
    """Return the only array of a file. A table's times become seconds, and decibels factors.

    Args:
        path: A table, or a file with one array.
        allows_nan: Whether a table may have NaN in a cell.
        count: The number of columns to expect. If there is one more, and the first numbers the
            rows, then that is left out.
        is_gain: Whether a mention of decibels anywhere in the table applies to its last column.
    """
    with reading(path):
        if path.suffix.lower() not in TEXT_SUFFIXES:
            variables = read_variables(path)
            if len(variables) != 1:
                raise InputError(f"it must hold one array, not {variables}")
            return next(iter(variables.values())).read().squeeze()
        columns = _columns(path, True, is_gain)
        is_extra = len(columns) > 1 and (columns[0].name or len(columns) - 1 == count)
        columns = columns[1:] if is_extra and columns[0].is_counter else columns
        parts = (column.read(allows_nan) for column in columns)
        values = [10 ** (v / 20) if unit == "db" else v * TIMES.get(unit, 1) for v, unit in parts]
        return np.transpose(values).squeeze()


def read_positions(path: PathLike) -> tuple[np.ndarray, float | None]:
    """Return a table's positions, one element a row, and its unit in m if it gives one."""
    with reading(path) as checked:
        columns = _columns(checked, False)
        axes = sorted((c for c in columns if c.name in ("x", "y", "z")), key=lambda c: c.name)
        names = "".join(column.name for column in axes)
        if names and names not in ("xy", "xyz", "xz"):
            raise InputError(f"its header must name x and y once each, and perhaps z, not {names}")
        parts, units = zip(*(column.read() for column in axes or columns))
        if len(set(units) - {""}) > 1 or not set(units) <= {"", *LENGTHS}:
            raise InputError("x, y and z must share one unit: m, cm, mm or um")
        positions = np.transpose(parts)
        if not axes:
            is_turned = len(positions) in (2, 3) and len(parts) > 3
            positions = positions.T if is_turned else positions
            counts = len(positions) > 2 and (np.diff(positions[:, 0]) == 1).all()
            has_others = any(_NO_COORDINATE.match(column.name) for column in columns)
            if positions.shape[1] not in (2, 3) or counts or has_others:
                raise InputError(
                    "it is not clear which columns are coordinates: name them x, y (and z) in a "
                    "header"
                )
        if 0 < np.ptp(positions, axis=0).max() * LENGTHS.get(max(units), 1) < _SMALLEST_ARRAY:
            raise InputError(
                f"its positions span under {1e3 * _SMALLEST_ARRAY:g} mm. Check their unit, and "
                "write them with no mark between the thousands"
            )
        return positions, LENGTHS.get(max(units))
