"""The frequencies at which a scan has signal."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum
from fwi.core.traces import existing
from fwi.errors import InputError

_SAMPLED_EMITTERS = 8
_SAMPLED_RECEIVERS = 128


def evenly_spaced_indices(count: int, most: int) -> np.ndarray:
    """At most `most` indices, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


@dataclass(frozen=True, eq=False)
class Band:
    """The typical trace's spectrum, with a peak of one."""

    spectrum: Spectrum
    noise: float
    """The spectrum's floor."""
    amplitude: float
    """The typical trace's root mean square."""

    @classmethod
    def of(cls, scan: Scan) -> "Band":
        sample = []
        for shot in np.random.default_rng(0).permutation(scan.shots).tolist():
            traces = existing(scan.recorded, shot)[1]
            traces = traces[evenly_spaced_indices(len(traces), _SAMPLED_RECEIVERS)].astype(float)
            traces = traces[traces.any(axis=1)]
            sample += [traces] if len(traces) else []
            if len(sample) == _SAMPLED_EMITTERS:
                break
        if not sample:
            raise InputError("every trace is missing or zero")
        traces = np.concatenate(sample)
        strength = np.sqrt(np.mean(traces**2, axis=1, keepdims=True))
        raw = Spectrum.of(traces / strength, scan.axis)
        width = 0.04 * raw.centre / raw.frequencies[1]
        amplitude = gaussian_filter1d(raw.amplitude, width, mode="nearest")
        amplitude /= amplitude.max()
        above = amplitude[np.argmax(amplitude) :]
        floor = min(float(np.percentile(above, 5)), 0.15)
        return cls(Spectrum(raw.frequencies, amplitude), floor, float(np.median(strength)))

    def edges(self, level: float) -> tuple[float, float]:
        """Where the spectrum falls to `level`, or nears the noise."""
        return self.spectrum.edges(max(level, 2 * self.noise))
