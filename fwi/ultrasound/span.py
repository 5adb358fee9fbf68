"""The frequencies between which a scan's levels can climb, and the grids that those need."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fwi.calibration.preparation import CalibratedScan
from fwi.core.region import Region
from fwi.errors import InputError
from fwi.ultrasound.bands import slowest_speed, spacing_for
from fwi.ultrasound.observations import LINE_SHARE
from fwi.ultrasound.settings import Settings

# Tissue differs from water by about 2 %, so across this many wavelengths a wave is less than
# half a period late, and no cycle is skipped.
_SAFE_WAVELENGTHS = 20
# At these shares of the spectrum's peak, the data have signal enough, and their band ends.
_SIGNAL_AMPLITUDE, _END_AMPLITUDE = 0.1, 0.03
_FEWEST_CELLS = 6


@dataclass(frozen=True, eq=False)
class Span(ABC):
    """Each frequency is in Hz, and is one at which a level's band might end."""

    DIGITS: ClassVar[int]
    """The digits to which a spacing is rounded."""
    FEW_VALUES: ClassVar[bool]
    """Whether the data have too few values for the crosstalk of two encoded shots to cancel."""

    calibrated: CalibratedScan
    settings: Settings
    low: float
    """A band that ends at or below this holds no data."""
    lowest: float
    """The lowest band that holds signal enough."""
    audible: float
    """The same, but also at least as high as where the spectrum truly begins."""
    safe: float
    """The highest band in which soft tissue skips no cycle against water."""
    last: float
    """The band for which the last grid is sized."""
    high: float
    """The band that holds all of the data."""
    strain: float
    """How many times above the safe frequency of so wide an array the data start."""

    @staticmethod
    def of(calibrated: CalibratedScan, settings: Settings) -> "Span":
        """Measure a scan's span, within the band that the settings allow."""
        kind = _TraceSpan if calibrated.scan.is_in_time else _LineSpan
        return kind.measure(calibrated, settings, *(settings.processing.band or (0, np.inf)))

    @property
    def first(self) -> float:
        """The usual first band."""
        return max(self.safe, self.lowest)

    @property
    def slowest(self) -> float:
        """The speed that the grids are sized for."""
        return slowest_speed(self.settings, self.calibrated.scan.water)

    def coarsest(self, frequency: float) -> float:
        """Return the largest spacing that carries a band, and still has a few cells to invert."""
        width, region = self.calibrated.scan.size / 2, self.settings.region
        if isinstance(region, Region):
            width = min(width, np.ptp(region.box, axis=0).min())
        return min(spacing_for(frequency, self.slowest), width / _FEWEST_CELLS)

    @abstractmethod
    def finest(self, cells_per_wavelength: float) -> float:
        """Return the last level's spacing."""

    def rounded(self, spacing: float) -> float:
        return float(f"{spacing:.{self.DIGITS}g}")

    def check_holds_data(self, frequency: float) -> None:
        """Refuse a band that is too low, if there is more to say than that it does not suit."""
        return None


class _TraceSpan(Span):
    DIGITS, FEW_VALUES = 2, False

    @classmethod
    def measure(
        cls, calibrated: CalibratedScan, settings: Settings, low: float, high: float
    ) -> Span:
        scan, band = calibrated.scan, calibrated.band
        signal, ends = band.edges(_SIGNAL_AMPLITUDE), band.edges(_END_AMPLITUDE)
        lowest = 1.3 * max(min(signal[0], calibrated.lowest), low)
        low = max(low, min(band.spectrum.edges(max(1e-3, 1.5 * band.noise))[0], calibrated.lowest))
        high = min(high, 1.1 * ends[1], 0.95 * scan.axis.nyquist)
        last, unskipped = min(signal[1], high), _SAFE_WAVELENGTHS * scan.water / scan.size
        audible, safe = max(lowest, 1.3 * ends[0]), min(unskipped, last / 2.5)
        return cls(calibrated, settings, low, lowest, audible, safe, last, high, lowest / unskipped)

    def finest(self, cells_per_wavelength: float) -> float:
        return self.slowest / self.last / cells_per_wavelength


class _LineSpan(Span):
    DIGITS, FEW_VALUES = 3, True

    @classmethod
    def measure(
        cls, calibrated: CalibratedScan, settings: Settings, low: float, high: float
    ) -> Span:
        lines = np.asarray(calibrated.scan.frequencies)
        lines = lines[(lines >= low) & (lines <= high)]
        if not lines.size:
            raise InputError("invert.processing.band holds none of the scan's frequencies")
        first, last = lines.min() / LINE_SHARE, lines.max() / LINE_SHARE
        return cls(calibrated, settings, 0.9995 * first, first, first, first, last, last, 1.0)

    def coarsest(self, frequency: float) -> float:
        """A line must stay inside its band when the spacing is rounded."""
        return super().coarsest(1.005 * frequency)

    def finest(self, cells_per_wavelength: float) -> float:
        wanted = self.calibrated.scan.water / self.last / cells_per_wavelength
        return min(wanted, spacing_for(1.005 * self.last, self.slowest))

    def check_holds_data(self, frequency: float) -> None:
        if frequency <= self.low:
            raise InputError(
                f"its band ends at {frequency / 1e3:.0f} kHz, but must reach {self.low / 1e3:.0f} "
                f"kHz to hold the scan's lowest frequency, {LINE_SHARE * self.low / 1e3:.0f} kHz"
            )
