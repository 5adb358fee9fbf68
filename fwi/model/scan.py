"""A scan: where the elements are, what they sent and what they recorded."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from fwi.errors import InputError
from fwi.model.aperture import Aperture
from fwi.model.grid import Box, TimeAxis
from fwi.model.medium import WATER_SPEED
from fwi.model.traces import Traces

_LARGEST_ARRAY = 5.0
_LONGEST_RECORD = 0.1


@dataclass(frozen=True, eq=False)
class Scan:
    """The datasets of a scan file. Without traces, it describes a scan to simulate.

    `impulse_response` is that of emitter and receiver together: the taps of a causal filter at
    the step of `time`.
    """

    emitters: np.ndarray
    receivers: np.ndarray
    time: TimeAxis | None = None
    pulse: np.ndarray | None = None
    traces: Traces | None = None
    water_speed: float | None = None
    water_traces: Traces | None = None
    delays: np.ndarray | None = None
    emitter_aperture: Aperture | None = None
    receiver_aperture: Aperture | None = None
    impulse_response: np.ndarray | None = None

    def __post_init__(self) -> None:
        self._check_elements()
        self._check_signals()
        if self.water_speed is not None and not 100 <= self.water_speed <= 2e4:
            raise InputError(f"water_speed is {self.water_speed:g}, which is not in m/s")

    def _check_elements(self) -> None:
        for name, positions, aperture in (
            ("emitters", self.emitters, self.emitter_aperture),
            ("receivers", self.receivers, self.receiver_aperture),
        ):
            if positions.ndim != 2 or positions.shape[1] not in (2, 3) or not len(positions):
                raise InputError(f"{name} must have shape (count, 2 or 3), not {positions.shape}")
            if not np.isfinite(positions).all():
                raise InputError(f"{name} has positions that are not finite")
            if aperture is not None and aperture.normals.shape != positions.shape:
                raise InputError(
                    f"{name} has shape {positions.shape}, but its normals {aperture.normals.shape}"
                )
        if self.emitters.shape[1] != self.receivers.shape[1]:
            raise InputError(
                f"emitters are {self.emitters.shape[1]}D, but receivers {self.receivers.shape[1]}D"
            )
        if self.size > _LARGEST_ARRAY:
            raise InputError(
                f"emitters and receivers span {self.size:g} m: were millimetres taken for metres?"
            )

    def _check_signals(self) -> None:
        pairs = len(self.emitters), len(self.receivers)
        if self.delays is not None and self.delays.shape != pairs:
            raise InputError(f"delays has shape {self.delays.shape}, not {pairs}")
        signals = {"pulse": self.pulse, "traces": self.traces, "water_traces": self.water_traces}
        for name, signal in signals.items():
            if signal is None:
                continue
            if self.time is None:
                raise InputError(f"there is {name} but no time")
            count = self.time.count
            shapes = [(count,), (pairs[0], count)] if name == "pulse" else [(*pairs, count)]
            if tuple(signal.shape) not in shapes:
                raise InputError(
                    f"{name} has shape {tuple(signal.shape)}, but {pairs[0]} emitters, {pairs[1]} "
                    f"receivers and {count} time samples need {' or '.join(map(str, shapes))}"
                )
        if self.time is not None and self.time.duration > _LONGEST_RECORD:
            raise InputError(f"time spans {self.time.duration:g}, which cannot be in seconds")
        for name, values in (("pulse", self.pulse), ("impulse_response", self.impulse_response)):
            if values is not None and not (np.isfinite(values).all() and values.any()):
                raise InputError(f"{name} must be finite and not all zero")
        if self.impulse_response is not None and self.impulse_response.ndim != 1:
            raise InputError("impulse_response must be a list of numbers")

    @property
    def ndim(self) -> int:
        return self.emitters.shape[1]

    @property
    def water(self) -> float:
        """The speed of sound in the water, or its usual value if the scan gives none."""
        return self.water_speed or WATER_SPEED

    @property
    def elements(self) -> np.ndarray:
        return np.concatenate([self.emitters, self.receivers])

    @property
    def bare(self) -> "Scan":
        """Without anything that was recorded."""
        return replace(self, traces=None, water_traces=None, delays=None)

    @property
    def box(self) -> Box:
        reach = max(a.reach if a else 0 for a in (self.emitter_aperture, self.receiver_aperture))
        return self.elements.min(axis=0) - reach, self.elements.max(axis=0) + reach

    @property
    def size(self) -> float:
        """The array's largest extent along an axis."""
        return float(np.ptp(self.elements, axis=0).max())

    @property
    def distances(self) -> np.ndarray:
        return cdist(self.emitters, self.receivers)

    @property
    def axis(self) -> TimeAxis:
        """`time`, for code that cannot do without it."""
        if self.time is None:
            raise InputError("the scan has no time axis")
        return self.time

    @property
    def recorded(self) -> Traces:
        """`traces`, for code that cannot do without them."""
        if self.traces is None:
            raise InputError("the scan has no traces")
        return self.traces

    @property
    def sent(self) -> np.ndarray:
        """The pulse through the impulse response, (1 or emitters, samples).

        The wave equation does not change with time, so the response may act on the pulse
        instead of on every trace, in forward and adjoint runs alike.
        """
        if self.pulse is None:
            raise InputError("the scan has no pulse")
        pulses = np.atleast_2d(self.pulse).astype(float)
        if self.impulse_response is None:
            return pulses
        return np.array([np.convolve(p, self.impulse_response)[: len(p)] for p in pulses])
