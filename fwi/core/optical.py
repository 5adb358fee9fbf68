"""An optical scan is what a diffuse optical tomograph measures."""

from dataclasses import dataclass

import numpy as np

from fwi.core.shown import Shown
from fwi.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class OpticalScan(Shown):
    """The light that leaves a body at each detector, for each source and frequency.

    A beam of unit power enters along the inward normal at each source. A measurement is the complex
    amplitude of the power that leaves, with NumPy's sign: a delay by t multiplies it by exp(-2 pi i
    f t). In 2D nothing varies along z. Below, the scan has S sources, D detectors and F
    frequencies.

    Attributes:
        sources: The positions of the sources on the surface, in m, with the shape (S, 2 or 3).
        detectors: The positions of the detectors, in m, with the shape (D, 2 or 3). A camera's scan
            has None, and its pixels stand in their place.
        frequencies: The frequencies of modulation, in Hz. Zero is steady light.
        measurements: The measured powers, with the shape (S, D, F), where NaN marks a gap. With one
            frequency, (S, D) will do. None describes a scan to simulate.
        reference: The same for a uniform body of the `start` tissue, or None.
        refractive_index: The tissue's index, from 1 to 2.5. Outside it is 1.
        anisotropy: The mean cosine g of the scattering angle, from 0 to 0.995.
        detector_size: A detector's length in 2D and its diameter in 3D, in m.
        is_calibrated: Whether the values are for a beam of unit power, and not in a scanner's own
            units.

    Example:
        sources, detectors = fwi.ring(10, "10 mm"), fwi.ring(40, "10 mm", turn=0.5)
        scan = fwi.OpticalScan(sources, detectors, [600e6], measurements)
    """

    sources: np.ndarray
    detectors: np.ndarray | None
    frequencies: np.ndarray
    measurements: np.ndarray | None = None
    reference: np.ndarray | None = None
    refractive_index: float = 1.4
    anisotropy: float = 0.8
    detector_size: float = 1e-3
    is_calibrated: bool = True

    def __post_init__(self) -> None:
        for name in ("sources", "detectors"):
            if (given := getattr(self, name)) is None:
                continue
            vars(self)[name] = places = np.asarray(given, float)
            if places.ndim != 2 or not len(places) or places.shape[1] not in (2, 3):
                raise InputError(f"{name} must have the shape (count, 2 or 3), not {places.shape}")
            if not (np.abs(places) <= 2).all() or places.shape[1] != self.ndim:
                raise InputError(
                    f"{name} must be {self.ndim}D positions in metres, but reach "
                    f"{np.abs(places).max():g}"
                )
        vars(self)["frequencies"] = lines = np.asarray(self.frequencies, float).ravel()
        if not (len(lines) and ((lines == 0) | ((lines >= 1e4) & (lines < 2e10))).all()):
            raise InputError(f"frequencies must be 0, or from 1e4 to 2e10 in Hz, not {lines}")
        for name, low, high in (
            ("refractive_index", 1, 2.5),
            ("anisotropy", 0, 0.995),
            ("detector_size", 1e-6, 0.2),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"{name} must be from {low:g} to {high:g}, not {getattr(self, name):g}"
                )
        for name in ("measurements", "reference"):
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = self._shape_measurements(name, np.asarray(given, complex))

    def _shape_measurements(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return measurements with the shape (sources, detectors, frequencies), or refuse them."""
        sources, lines = len(self.sources), len(self.frequencies)
        if values.ndim == 2 and lines == 1:
            values = values[..., None]
        if self.detectors is None and values.ndim > 3:
            values = values.reshape(len(values), -1, values.shape[-1])
        first = np.atleast_3d(
            values if name == "measurements" or self.measurements is None else self.measurements
        )
        count = first.shape[1] if self.detectors is None else len(self.detectors)
        if values.shape != (sources, count, lines):
            raise InputError(
                f"{name} has the shape {values.shape}, but there are {sources} sources, "
                f"{count} detectors and {lines} frequencies"
            )
        return values

    def __repr__(self) -> str:
        eyes = "cameras" if self.detectors is None else f"{len(self.detectors)} detectors"
        lines = ", ".join(f"{f / 1e6:g}" for f in self.frequencies)
        return (
            f"<OpticalScan: {len(self.sources)} sources and {eyes} in {self.ndim}D, at {lines} MHz>"
        )

    @property
    def ndim(self) -> int:
        """This is the number of coordinates of a position, 2 or 3."""
        return self.sources.shape[1]


def delay_trend(values: np.ndarray, distances: np.ndarray) -> float:
    """Return how surely the phase rises with distance, from -1 to 1.

    With NumPy's sign, the phase of light falls. Two sources and two detectors are compared at a
    time, which cancels each one's own phase.
    """
    turns = np.nan_to_num(np.exp(1j * np.angle(values)))[:32, :64]
    distances, rises, sizes = distances[:32, :64], 0.0, 1e-300
    for other in range(1, len(turns)):
        ratio, further = (
            turns * np.roll(turns, other, 0).conj(),
            distances - np.roll(distances, other, 0),
        )
        angles = np.angle(ratio[:, :, None] * ratio[:, None].conj())
        gaps = further[:, :, None] - further[:, None]
        gaps = gaps * (np.abs(gaps) < 0.5 * np.abs(gaps).max())  # beyond, the phase may wrap
        rises, sizes = rises + np.sum(angles * gaps), sizes + np.abs(angles * gaps).sum()
    return float(rises / sizes)
