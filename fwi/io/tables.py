"""This module parses tables of numbers in text files, as spreadsheets and people save them.

A table is read whole or refused. Only its heading, comments and columns of text are left out.
"""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fwi.errors import InputError

LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
TIMES = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS = {*LENGTHS, *TIMES, "db", "v", "mv", "uv", "pa", "kpa", "mpa", "a.u.", "au", "counts", "in"}
_SPELT = {"millimet": "mm", "centimet": "cm", "micromet": "um", "micron": "um", "met": "m"}
_SPELT |= {"microsec": "us", "usec": "us", "millisec": "ms", "nanosec": "ns", "sec": "s"}
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?|nan)\s*(\D*)", re.ASCII)
# What stands where a number was meant: a gap, a spreadsheet's error, or a slip of the hand.
_BROKEN = re.compile(
    r"n/?a|n\.a\.|null|none|missing|error|[+-]?inf\w*|-+|\?+|#+|#(n/a|nv|[\w/]+[!?])|[<>~]?[+-]?[.,]?\d\S*"
)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average")
_COORDINATE = re.compile(r"(?:pos(?:ition)?[ _.]?)?([xyz])(?:[ _.-]?(?:pos(?:ition)?|coord\w*))?")
_COUNTER = re.compile(r"index|samples?|elements?|channel|shot|emitter|id|no\.?|n|#|")
_TEXT = re.compile(r"(note|comment|remark|label|name|description|status)s?")
_VALUES = re.compile(
    r"t|time|pressure|p|amplitude|value|pulse|signal|voltage|gain|delay|start.?times?"
)


class Cell(NamedTuple):
    line: int
    column: int
    text: str

    def error(self, cause: str) -> InputError:
        """Return an error that gives this cell's place and text, and then the cause."""
        return InputError(f"line {self.line}, column {self.column}: {self.text!r:.40} {cause}")


Row = list[Cell]


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower()
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{GREEK SMALL LETTER MU}", "u")


def _unit(text: str) -> str:
    text = _plain(text).strip("()[] ").removeprefix("in ")
    return next((unit for word, unit in _SPELT.items() if text.startswith(word)), text)


def _quantity(text: str) -> tuple[float, str] | None:
    """Return a cell's number and unit, or None if it holds anything else."""
    match = _NUMBER.fullmatch(_plain(text))
    if not match or (match[2] and _unit(match[2]) not in _UNITS):
        return None
    return float(match[1].replace(",", ".").replace("d", "e")), _unit(match[2])


def _is_number(cell: Cell) -> bool:
    return _quantity(cell.text) is not None


def _parse_heading(text: str) -> tuple[str, str]:
    """Return a heading's name and its unit, as in `x (mm)`, `x_mm` and `time / us`."""
    text = _plain(text)
    parts = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text)
    if not parts and (parts := re.fullmatch(r"(.+?)(?: in |[\s_/,]+)([a-z.]+)", text)):
        is_axis = parts[1] in ("x", "y", "z") and not _COORDINATE.fullmatch(text)
        parts = parts if is_axis or _unit(parts[2]) in _UNITS else None
    name, unit = (parts[1], _unit(parts[2])) if parts else (text, "")
    name, unit = ("", name) if name in _UNITS and not unit else (name, unit)
    return axis[1] if (axis := _COORDINATE.fullmatch(name)) else name, unit


@dataclass(frozen=True)
class Column:
    name: str
    """The name is in lower case, and is empty if the column has none."""
    heading_unit: str
    cells: list[Cell]

    @property
    def is_text(self) -> bool:
        """Say whether the column holds labels or notes."""
        if _TEXT.fullmatch(self.name):
            return True
        is_meant = self.name in ("x", "y", "z") or _VALUES.fullmatch(self.name)
        return not (is_meant or any(map(_is_number, self.cells)))

    @property
    def is_counter(self) -> bool:
        """Say whether the column numbers the rows."""
        numbers = [(_quantity(cell.text) or (math.nan,))[0] for cell in self.cells]
        counts = numbers[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(numbers))
        return counts and len(numbers) > 2 and bool(_COUNTER.fullmatch(self.name))

    @property
    def is_shuffled(self) -> bool:
        """Say whether the column numbers the rows, but not in their order."""
        found = [re.fullmatch(r"\D*(\d{1,9})", cell.text) for cell in self.cells]
        numbers = [int(match[1]) for match in found if match]
        is_list = len(set(numbers)) == len(found) and bool(
            self.name and _COUNTER.fullmatch(self.name)
        )
        return is_list and numbers != sorted(numbers)

    def read(self, allows_nan: bool = False) -> tuple[np.ndarray, str]:
        """Return the column's values, and the unit that all of them have."""
        values, unit = np.empty(len(self.cells)), self.heading_unit
        for row, cell in enumerate(self.cells):
            value, own = _quantity(cell.text) or (math.inf, "")
            if math.isinf(value) or (math.isnan(value) and not allows_nan):
                raise cell.error("is not a number" if cell.text else "is empty, and no number")
            if own and own != (unit := unit or own):
                raise cell.error(f"is not in {unit}, as the rest of its column is")
            values[row] = value
        return values, unit


def parse_table(text: str, may_be_one_column: bool = True) -> list[Column]:
    """Return the columns of a table, with the names and units that its heading gives."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    comments = {n for n, line in lines if _is_comment(line)}
    delimiter = _delimiter([line for n, line in lines if n not in comments], may_be_one_column)
    rows = [
        row
        for n, line in lines
        if (row := _cells(n, line.lstrip("#% ") if n in comments else line, delimiter))
    ]
    heading, body = _split(rows, comments)
    if (
        not heading
        and body[1:]
        and [c.text for c in body[0]] == ["", *map(str, range(len(body[0]) - 1))]
    ):
        body = [row[1:] for row in body[1:] if row[1:]]  # pandas numbers both rows and columns
    if not body:
        raise InputError("there are no rows of numbers")
    for cell in (cell for row in body for cell in row if _SUMMARY.fullmatch(cell.text.lower())):
        raise InputError(f"line {cell.line} sums up the others: remove it")
    if {"x", "y"} <= {_parse_heading(row[0].text)[0] for row in body}:
        body = [row for row in body if len(row) > 1]
        return [_column(row[:1], _pad_row(row, max(map(len, body)))[1:]) for row in body]
    width = max(map(len, body))
    if width == 1:
        _check_no_gap([*heading, *body], comments)
    # A heading that names fewer columns than there are may not name the right ones.
    if heading and 1 < len(heading[0]) < width:
        wide = next(row for row in body if len(row) > len(heading[0]))
        if any(map(_is_number, wide[len(heading[0]) :])):
            line = wide[0].line
            raise InputError(f"line {line} has more cells than the header: decimal commas?")
    heading = heading if heading and (len(heading[0]) > 1 or width == 1) else []
    width = max([width, *map(len, heading)])
    columns = zip(*(_pad_row(row, width) for row in [*heading, *body]))
    return [_column(cells[: len(heading)], cells[len(heading) :]) for cells in map(list, columns)]


def _column(heading: list[Cell], cells: list[Cell]) -> Column:
    name, unit = _parse_heading(heading[0].text) if heading else ("", "")
    for cell in heading[1:]:
        if (own := _unit(cell.text).strip("-")) and own != (unit := unit or own):
            raise cell.error(f"is not {unit}, which the header gives")
    return Column(name, unit, cells)


def _pad_row(row: Row, width: int) -> Row:
    return row + [Cell(row[0].line, column + 1, "") for column in range(len(row), width)]


def _is_comment(line: str) -> bool:
    first = re.split(r"[,;\t| ]", line.lower())[0]
    return (
        line.lstrip()[0] in "#%"
        and not (len(first.strip("#")) and _BROKEN.fullmatch(first))
        and not line.startswith("####")
    )


def _delimiter(lines: list[str], may_be_one_column: bool) -> str:
    """Return the character that parts the cells in most lines."""
    numeric = [line for line in lines if re.search(r"\d", line)]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in numeric) > len(numeric):
            return delimiter
    # In `1,5 2,5` the commas are decimal.
    spaced = sum(bool(re.search(r"\d( ?[a-zµμ]+)? +[-+]?\d", line)) for line in numeric)
    has_commas = 2 * sum(bool(re.search(r"\.\d+ *,|, *[-+]?\d+\.", x)) for x in numeric) > len(
        numeric
    )
    if 2 * spaced > len(numeric) and not has_commas:
        return " "
    halves = [
        m for line in numeric if (m := re.fullmatch(r"(-?\d+)(,\d+([eE][+-]?\d+)?)?", line.strip()))
    ]
    if may_be_one_column and 2 * len(halves) > len(numeric):
        # Two columns of whole numbers would begin with a time, which rises.
        is_one = any(int(a[1][:18]) >= int(b[1][:18]) for a, b in pairwise(halves))
        is_headed = any("," in line for line in lines if not re.search(r"\d", line))
        return ";" if is_one and not is_headed and _has_fractions(numeric) else ","
    return ","


def _has_fractions(lines: list[str]) -> bool:
    """Say whether some comma must be a decimal one, as in `-0,5`, `1,05` or `1,5e3`."""
    return any(re.match(r"-0,|.*,(0\d|\d+[eE])", line.strip()) for line in lines)


def _cells(number: int, line: str, delimiter: str) -> Row:
    if delimiter == " ":
        texts: list[str] = []
        for word in line.split():
            if (
                texts
                and (word[0] in "([" or _unit(word) in _UNITS)
                and _unit(texts[-1]) not in _UNITS
            ):
                word = f"{texts.pop()} {word}"
            texts.append(word)
    else:
        try:
            texts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number} cannot be read ({error})") from None
    texts = [text.strip().strip("\"'").strip() for text in texts]
    while texts and not texts[-1]:
        texts.pop()
    return [Cell(number, column, text) for column, text in enumerate(texts, 1)]


def _split(rows: list[Row], comments: set[int]) -> tuple[list[Row], list[Row]]:
    """Return the header with its row of units, and the rest. Titles above them are left out."""

    def is_data(row: Row, share: float) -> bool:
        found = [_is_number(c) or _BROKEN.fullmatch(c.text.lower()) for c in row if c.text]
        is_meant = sum(map(bool, found)) > share * len(found)
        return is_meant and row[0].line not in comments and not _is_units(row)

    def is_header(row: Row) -> bool:
        names = {_parse_heading(cell.text)[0] for cell in row}
        is_known = {"x", "y"} <= names or any(map(_VALUES.fullmatch, names))
        return is_known and not any(map(_is_number, row))

    above = next((index for index, row in enumerate(rows) if is_data(row, 0.5)), len(rows))
    header = next((i for i in reversed(range(above)) if is_header(rows[i])), None)
    if header is None:
        first = next((index for index, row in enumerate(rows) if is_data(row, 0)), len(rows))
        texts = [
            i for i in range(first) if rows[i][0].line not in comments and not _is_units(rows[i])
        ]
        header = texts[-1] if texts else first - 1
        # Of two such rows, the second may be a row of numbers that went wrong.
        if len(texts) > 1 and rows[texts[-2]][0].line + 1 == rows[header][0].line:
            header = texts[-2] if len(rows[texts[-2]]) == len(rows[header]) else header
    if header < 0:
        return [], [row for row in rows if row[0].line not in comments]
    rest = rows[header + 1 :]
    units = rest[:1] if rest and _is_units(rest[0]) else []
    body = [row for row in rest[len(units) :] if row[0].line not in comments]
    return [rows[header], *units], body


def _is_units(row: Row) -> bool:
    return any(_unit(c.text) in _UNITS for c in row) and not any(map(_is_number, row))


def _check_no_gap(rows: list[Row], comments: set[int]) -> None:
    """Refuse an empty line, which is how a spreadsheet saves a single column's empty cell."""
    lines = sorted({*(row[0].line for row in rows), *(n for n in comments if n > rows[0][0].line)})
    lines = [line for line in lines if line <= rows[-1][0].line]
    gaps = [a + 1 for a, b in pairwise(lines) if b > a + 1 and not {a, b} & comments]
    is_double_spaced = len(lines) > 3 and {b - a for a, b in pairwise(lines)} == {2}
    if gaps and not is_double_spaced:
        raise Cell(gaps[0], 1, "").error("is empty: give its number, or remove the line")
