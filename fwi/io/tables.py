"""Tables of numbers in text files, as spreadsheets and people save them."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from fwi.errors import InputError
from fwi.io.files import PathLike, read_text, reading

_LARGEST_TABLE = 64 * 2**20
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE | re.ASCII)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
_COORDINATE = re.compile(r"([xyz])(?:[\s_(\[/]+(\w+)[)\]]?)?")


@dataclass(frozen=True)
class Table:
    header: list[str]
    """The last row of text before the numbers, in lower case; empty if there is none."""
    rows: list[tuple[int, list[str]]]
    """Line number and cells."""

    def numbers(self, columns: list[int]) -> np.ndarray:
        values = np.empty((len(self.rows), len(columns)))
        for row, (line, cells) in zip(values, self.rows):
            for index, column in enumerate(columns):
                cell = cells[column] if column < len(cells) else ""
                if not _NUMBER.fullmatch(cell):
                    raise InputError(f"line {line}, column {column + 1}: {cell!r} is not a number")
                row[index] = float(cell.replace(",", "."))
        return values

    def all_numbers(self) -> np.ndarray:
        return self.numbers(list(range(max(len(cells) for _, cells in self.rows))))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"a line cannot be read ({error})") from None
    cells = [cell.strip().strip('"').strip().replace("\N{MINUS SIGN}", "-") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    numeric = [line for line in lines if re.search(r"\d", line)]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in numeric) > len(numeric):
            return delimiter
    # In `1,5 2,5` the commas are decimal.
    spaced = sum(bool(re.search(r"\d +[-+]?\d", line)) for line in numeric)
    return " " if 2 * spaced > len(numeric) else ","


def parse_table(text: str) -> Table:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    delimiter = _delimiter([line for _, line in lines])
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in lines:
        cells = _cells(line.lstrip("#% ") if line[0] in "#%" else line, delimiter)
        numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        is_text = line[0] in "#%" or (not rows and 2 * numeric < sum(map(bool, cells)))
        if cells and not is_text:
            if any(_SUMMARY.fullmatch(cell) for cell in cells):
                raise InputError(f"line {number} sums up the others: remove it")
            rows.append((number, cells))
        elif not rows and (len(cells) > 1 or not header):
            header = [cell.lower() for cell in cells]
    if not rows:
        raise InputError("there are no rows of numbers")
    return Table(header, rows)


def read_table(path: PathLike) -> np.ndarray:
    with reading(path) as checked:
        return parse_table(read_text(checked, _LARGEST_TABLE)).all_numbers()


def read_positions(path: PathLike) -> tuple[np.ndarray, float | None]:
    """One element a row, and the unit in m if a header such as `x (mm)` gives one."""
    with reading(path) as checked:
        table = parse_table(read_text(checked, _LARGEST_TABLE))
        matches = [_COORDINATE.fullmatch(cell) for cell in table.header]
        columns = {match[1]: column for column, match in enumerate(matches) if match}
        units = {match[2] for match in matches if match}
        if {"x", "y"} <= set(columns):
            if len(units) > 1 or not units <= {None, *_UNITS}:
                raise InputError("x, y and z must share one unit: m, cm, mm or um")
            for line, cells in table.rows:
                if len(cells) > len(table.header):
                    raise InputError(f"line {line} has more cells than the header: decimal commas?")
            positions = table.numbers([columns[axis] for axis in sorted(columns)])
            return positions, _UNITS.get(units.pop())
        positions = table.all_numbers()
        counts = len(positions) > 2 and (np.diff(positions[:, 0]) == 1).all()
        if positions.shape[1] not in (2, 3) or counts:
            raise InputError(
                "it is not clear which columns are coordinates: name them x, y (and z) in a header"
            )
        return positions, None
