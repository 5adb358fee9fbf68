"""The datasets of a scan, and the checks that they fit together."""

from dataclasses import dataclass

import numpy as np

from fwi.core.aperture import Aperture
from fwi.core.grid import TimeAxis
from fwi.core.traces import Traces
from fwi.errors import InputError

_LARGEST_ARRAY = 5.0
_LONGEST_RECORD = 0.1
_LOWEST_FREQUENCY = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class ScanDatasets:
    """The fields of a `Scan`, whose docstring says what each one means."""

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
    pulse_time: TimeAxis | None = None
    transmit_weights: np.ndarray | None = None
    transmit_delays: np.ndarray | None = None
    start_times: np.ndarray | None = None
    time_gain: np.ndarray | None = None
    carrier: float | None = None
    frequencies: np.ndarray | None = None
    spectra: Traces | None = None
    water_spectra: Traces | None = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if name in ("time", "pulse_time") and not isinstance(value, TimeAxis | None):
                vars(self)[name] = TimeAxis.of(value, name)
            elif isinstance(value, list | tuple) or hasattr(value, "detach"):  # or a tensor
                vars(self)[name] = np.asarray(value)
        self._check_elements()
        self._check_shots()
        self._check_signals()
        self._check_spectra()
        if self.water_speed is not None and not 100 <= self.water_speed <= 2e4:
            raise InputError(f"water_speed is {self.water_speed:g}, which is not in m/s")

    @property
    def elements(self) -> np.ndarray:
        """The positions of the emitters and then of the receivers, in m."""
        return np.concatenate([self.emitters, self.receivers])

    @property
    def shots(self) -> int:
        """The number of shots."""
        tables = (t for t in (self.transmit_weights, self.transmit_delays) if t is not None)
        return len(next(tables, self.emitters))

    @property
    def size(self) -> float:
        """The array's largest extent along an axis, in m."""
        return float(np.ptp(self.elements, axis=0).max())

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

    def _check_shots(self) -> None:
        weights, delays = self.transmit_weights, self.transmit_delays
        for name, table in (("transmit_weights", weights), ("transmit_delays", delays)):
            if table is not None and not (table.ndim == 2 and table.size):
                raise InputError(f"{name} must have shape (shots, emitters), not {table.shape}")
        for name, table in (("transmit_weights", weights), ("transmit_delays", delays)):
            if table is not None and table.shape != (self.shots, len(self.emitters)):
                raise InputError(
                    f"{name} has shape {table.shape}, but {self.shots} shots and "
                    f"{len(self.emitters)} emitters need {self.shots, len(self.emitters)}"
                )
        if weights is not None and not (np.isfinite(weights).all() and weights.any()):
            raise InputError("transmit_weights must be finite and not all zero")
        if delays is not None:
            used = delays[np.isfinite(delays) if weights is None else weights != 0]
            if not (used.size and (np.abs(used) < _LONGEST_RECORD).all()):
                raise InputError("transmit_delays must be finite and in seconds where one fires")
        if (starts := self.start_times) is not None:
            if starts.shape != (self.shots,):
                raise InputError(f"start_times has shape {starts.shape}, not ({self.shots},)")
            if not (np.abs(starts) < _LONGEST_RECORD).all():
                raise InputError("start_times must be finite and in seconds")

    def _check_signals(self) -> None:
        pairs = len(self.emitters), len(self.receivers)
        if self.delays is not None and self.delays.shape != pairs:
            raise InputError(f"delays has shape {self.delays.shape}, not {pairs}")
        for name in ("pulse", "traces", "water_traces", "time_gain"):
            if (signal := getattr(self, name)) is None:
                continue
            if self.time is None:
                raise InputError(f"there is {name} but no time")
            count = ((self.pulse_time if name == "pulse" else None) or self.time).count
            shapes: list[tuple[int, ...]] = [(self.shots, pairs[1], count)]
            if name in ("pulse", "time_gain"):
                shapes = [(count,), (pairs[0], count)] if name == "pulse" else [(count,)]
            if tuple(signal.shape) not in shapes:
                sources = "emitters" if self.shots == pairs[0] or name == "pulse" else "shots"
                raise InputError(
                    f"{name} has shape {tuple(signal.shape)}, but "
                    f"{pairs[0] if name == 'pulse' else self.shots} {sources}, {pairs[1]} "
                    f"receivers and {count} time samples need {' or '.join(map(str, shapes))}"
                    + ". A pulse on an axis of its own needs pulse_time"
                    * (name == "pulse")
                )
        for name, axis in (("time", self.time), ("pulse_time", self.pulse_time)):
            if axis is not None and axis.duration > _LONGEST_RECORD:
                raise InputError(f"{name} spans {axis.duration:g}, which cannot be in seconds")
        for name, values in (("pulse", self.pulse), ("impulse_response", self.impulse_response)):
            if values is not None and not (np.isfinite(values).all() and values.any()):
                raise InputError(f"{name} must be finite and not all zero")
        if self.impulse_response is not None and self.impulse_response.ndim != 1:
            raise InputError("impulse_response must be a list of numbers")
        if (gain := self.time_gain) is not None and not (
            np.isfinite(gain).all() and gain.min() >= 0 and gain.any()
        ):
            raise InputError("time_gain must hold finite factors, none below zero; not decibels")
        if self.carrier is not None and not _LOWEST_FREQUENCY <= self.carrier < np.inf:
            raise InputError(f"carrier is {self.carrier:g}, which is not in Hz")

    def _check_spectra(self) -> None:
        if self.spectra is None:
            if self.water_spectra is not None:
                raise InputError("there is water_spectra but no spectra")
            return
        if self.traces is not None:
            raise InputError("a scan has traces or spectra, but not both")
        if (lines := self.frequencies) is None or lines.ndim != 1 or not lines.size:
            raise InputError("spectra need frequencies, a list of numbers")
        if not (np.isfinite(lines).all() and lines.min() >= _LOWEST_FREQUENCY):
            raise InputError(f"frequencies start at {lines.min():g}, but must be finite and in Hz")
        wanted = self.shots, len(self.receivers), len(lines)
        for name, values in (("spectra", self.spectra), ("water_spectra", self.water_spectra)):
            if values is not None and tuple(values.shape) != wanted:
                raise InputError(
                    f"{name} has shape {tuple(values.shape)}, but the shots, receivers and "
                    f"frequencies need {wanted}"
                )
