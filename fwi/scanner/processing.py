"""The switches of the scanner's model."""

from dataclasses import dataclass
from typing import Literal

from fwi.errors import InputError


@dataclass(frozen=True)
class Processing:
    """What is done to the traces before they are compared."""

    calibrate: bool = True
    refine_positions: bool = True
    drop_bad: bool = True
    spreading: Literal["auto", "2d", "3d"] = "auto"
    mute: float | None = None
    """Receivers nearer than this to the emitter are left out."""
    gate: float | None = None
    """Traces end this long after the pulse's onset would arrive through water."""
    band: tuple[float, float] | None = None
    gaps: Literal["auto", "fill", "sectors"] = "auto"

    def __post_init__(self) -> None:
        if self.band and not self.band[0] < self.band[1]:
            raise InputError(f"band must rise, but runs from {self.band[0]:g} to {self.band[1]:g}")
