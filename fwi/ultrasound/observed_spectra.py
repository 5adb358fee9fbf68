"""A scan's spectra as one level sees them: the lines in its band, evened out."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fwi.acoustics.signal.filters import Resampler
from fwi.acoustics.signal.shots import Sources
from fwi.calibration.preparation import CalibratedScan
from fwi.core.grid import TimeAxis
from fwi.core.pulses import ricker
from fwi.core.readout import Lines
from fwi.core.spectrum import falling_edge
from fwi.solve.encodings import Shot
from fwi.ultrasound.observations import (
    CROSSINGS,
    LINE_SHARE,
    OVERSAMPLING,
    ROLL_OFF,
    Observations,
    mapped_data,
)
from fwi.ultrasound.settings import Level, Settings

# No spectra are taken to have less noise than this share of their size.
_LEAST_NOISE = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedSpectra(Observations):
    """The values are the real parts of the level's lines, and then their imaginary parts."""

    lines: np.ndarray
    """Whether the level has each of the scan's frequencies."""
    floor: float | None
    """The share of the spectra that the calibration has found to be noise."""

    @classmethod
    def of(
        cls, calibrated: CalibratedScan, level: Level, settings: Settings, longest: float = np.inf
    ) -> "ObservedSpectra":
        """A short pulse stands for the source, and the readout divides its spectrum out.

        Every path counts, even one beyond `longest`, since no window can cut it from the data.
        """
        scan, frequencies, highest = calibrated.scan, calibrated.scan.frequencies, level.frequency
        assert frequencies is not None
        low, high = settings.processing.band or (0.0, np.inf)
        lines = (frequencies >= low) & (frequencies <= min(1.001 * LINE_SHARE * highest, high))
        used, ringing = frequencies[lines], 1.5 / (ROLL_OFF * highest)

        end = CROSSINGS * calibrated.source.paths.longest.max() / scan.water + ringing
        step = 1 / (2 * OVERSAMPLING * highest)
        time = TimeAxis(-ringing, step, int((end + scan.firing.delays.max() + ringing) / step))
        fine = TimeAxis(-2.6 / highest, step / 4, 64)
        edge = partial(falling_edge, start=(1 - ROLL_OFF) * highest, end=highest)
        resampler = Resampler.between(fine, time.start, time.end, step, edge)
        time, pulse = resampler.target, resampler(ricker(fine.times - fine.start, highest / 2))
        window = falling_edge(time.times, time.end - ringing, time.end)

        # A line source's wave falls as the root of the frequency, which is evened out.
        weights = calibrated.band.spectrum.at(used) ** (1 - settings.whitening)
        weights *= (used / highest) ** ((3 - scan.ndim) / 2)
        turns = np.exp(-2j * np.pi * np.outer(time.times, used))
        return cls(
            time,
            highest,
            Sources(pulse[None], time.step, scan.firing),
            scan.bare,
            mapped_data(calibrated, 2 * len(used), partial(_weighted, lines, weights)),
            Lines.of(window[:, None] * turns / (pulse @ turns) * weights),
            lines=lines,
            floor=calibrated.survey.floor,
        )

    def weights(self, shot: Shot, samples: int) -> np.ndarray:
        return np.ones(1)  # the readout has the window

    def width(self, samples: int) -> int:
        return self.traces.shape[2]

    def silenced(self, rows: np.ndarray, samples: int) -> np.ndarray:
        return rows

    def for_calibration(self, values: np.ndarray) -> tuple[np.ndarray, None]:
        spectra = np.zeros((*values.shape[:-1], len(self.lines)), complex)
        spectra[..., self.lines] = self.readout.as_recorded(values)
        return spectra, None

    def analytic(self, data: np.ndarray) -> np.ndarray:
        return data

    @property
    def first_noise(self) -> float:
        """Spectra have so few values that their first misfit would hold the image at water."""
        return np.inf if self.floor is None else max(self.floor, _LEAST_NOISE)


def _weighted(lines: np.ndarray, weights: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    weighted = spectra[:, lines] * weights
    return np.hstack([weighted.real, weighted.imag])
