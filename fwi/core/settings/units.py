"""Quantities are parsed here as people type them: `0.5 mm`, `400 kHz`, or a bare SI number."""

import math
import re
import unicodedata
from typing import Any

from fwi.errors import InputError

UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9},
    "attenuation": {"/m": 1, "/cm": 1e2, "/mm": 1e3},
    "time": {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "frequency": {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9},
    "speed": {"m/s": 1, "km/s": 1e3, "mm/us": 1e3},
    "density": {"kg/m^3": 1, "kg/m3": 1, "g/cm^3": 1e3, "g/cm3": 1e3},
    "memory": {"B": 1}
    | {f"{prefix}B": 1000.0**power for power, prefix in enumerate("kMGT", 1)}
    | {f"{prefix}iB": 1024.0**power for power, prefix in enumerate("KMGT", 1)},
    "ratio": {"dB": 1},
    "share": {"": 1, "%": 1e-2},
    "number": {},
}
_QUANTITY = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*([^\d\s.,].*)?", re.IGNORECASE
)


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip()
    text = re.sub(r"\s1/|\s?\b(?=[cm]?m\^?[-\N{MINUS SIGN}]1$)", " /", text)  # 1/mm, mm^-1
    text = re.sub(r"(?<=m)\^?[-\N{MINUS SIGN}]1$", "", text)
    return text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")


def parse_quantity(value: object, kind: str) -> float:
    """Return a quantity of this kind in SI units, or raise ValueError with the cause."""
    units = UNITS[kind]
    expected = f"expected a{'n' * (kind[0] == 'a')} {kind}" + (
        f" in {', '.join(filter(None, units))}" if units else ""
    )
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"{expected}, not {value!r}")
    if isinstance(value, float) and math.isfinite(value):
        return value
    match = _QUANTITY.fullmatch(_plain(str(value)))
    if not match:
        raise ValueError(f"{expected}, not {value!r}")
    number, unit = match[1], (match[2] or "").replace(" ", "").lower()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", number):
        raise ValueError(f"the comma in {value!r} is ambiguous: use a decimal point, or no mark")
    factors = {name.lower(): factor for name, factor in units.items()} | {"": 1}
    if unit not in factors:
        raise ValueError(f"{expected}, not in {match[2]!r}")
    result = float(number.replace(",", ".")) * factors[unit]
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is not finite")
    # Twelve digits, so that `0.7 mm` and 0.0007 are the same number.
    return float(f"{result:.12g}")


def in_si(value: Any, kind: str, name: str) -> Any:
    """Convert an argument that is a text with its unit to SI, and return any other as it is."""
    try:
        return parse_quantity(value, kind) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
