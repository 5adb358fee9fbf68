"""A scan: where the elements are, what they sent and what they recorded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from fwi.core.aperture import Aperture
from fwi.core.firing import Firing, Waveforms
from fwi.core.grid import Box, TimeAxis
from fwi.core.medium import WATER_SPEED
from fwi.core.shown import Shown
from fwi.core.traces import Traces
from fwi.errors import InputError

RECORDINGS = ("traces", "water_traces", "spectra", "water_spectra")
"""The parts of a scan that are read a shot at a time."""

_LARGEST_ARRAY = 5.0
_LONGEST_RECORD = 0.1
_LOWEST_FREQUENCY = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Shown):
    """The datasets of a scan file. Without traces, it describes a scan to simulate.

    docs/formats.md gives each one's shape and meaning. A shot is one emitter's, unless
    `transmit_weights` or `transmit_delays` say otherwise.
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

    def check_stored(self) -> None:
        """Before work that reads every shot."""
        for name in RECORDINGS:
            if fault := getattr(getattr(self, name), "fault", None):
                raise InputError(fault)

    def __repr__(self) -> str:
        facts = [
            f"{len(self.emitters)} emitters and {len(self.receivers)} receivers in {self.ndim}D"
        ]
        facts += [f"{1e3 * self.size:.0f} mm across"]
        if self.time:
            facts += [f"{self.time.count} samples at {1e-6 / self.time.step:.3g} MHz"]
        held = [
            name for name in ("pulse", *RECORDINGS, "delays") if getattr(self, name) is not None
        ]
        return f"<Scan: {', '.join(facts)}{'; with ' * bool(held)}{', '.join(held)}>"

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
        names = *RECORDINGS, "delays", "frequencies", "time_gain", "carrier"
        unset: dict[str, Any] = dict.fromkeys(names)
        return replace(self, **unset)

    def chosen(self, shots: Any) -> np.ndarray:
        """The shots that an index names, as it would of the traces. None names all."""
        shots = list(shots) if isinstance(shots, tuple | range) else shots
        try:
            chosen = np.arange(self.shots)[slice(None) if shots is None else shots]
        except (IndexError, TypeError, ValueError):
            chosen = np.empty(0, int)
        if not chosen.size or chosen.ndim > 1:
            raise InputError(f"shots must be some of 0 to {self.shots - 1}, not {shots!r:.60}")
        return np.asarray(chosen)

    def in_memory(self) -> "Scan":
        """With its traces and spectra as NumPy arrays."""
        parts = {name: getattr(self, name) for name in RECORDINGS}
        held: dict[str, Any] = {n: np.asarray(v) for n, v in parts.items() if v is not None}
        return replace(self, **held)

    @property
    def has_waves(self) -> bool:
        return self.traces is not None or self.spectra is not None

    @property
    def is_ideal(self) -> bool:
        """Whether the solver can predict it as it is: with a pulse, and no carrier or time gain."""
        is_plain = not self.carrier and self.time_gain is None and self.spectra is None
        return is_plain and self.pulse is not None

    @property
    def shots(self) -> int:
        tables = (t for t in (self.transmit_weights, self.transmit_delays) if t is not None)
        return len(next(tables, self.emitters))

    @cached_property
    def firing(self) -> Firing:
        """Its delays are on the axis `time`: a record that starts late sees an early pulse."""
        weights, delays = self.transmit_weights, self.transmit_delays
        if weights is not None:
            firing = Firing.of(weights, np.zeros(weights.shape) if delays is None else delays)
        elif delays is not None:
            firing = Firing.of(np.isfinite(delays).astype(float), delays)
        else:
            firing = Firing.in_turn(len(self.emitters))
        if self.start_times is None:
            return firing
        return replace(firing, delays=firing.delays - self.start_times[:, None])

    @property
    def faces(self) -> list[Aperture]:
        return [face for face in (self.emitter_aperture, self.receiver_aperture) if face]

    @property
    def is_tall(self) -> bool:
        return any(face.is_tall for face in self.faces)

    @property
    def outline(self) -> np.ndarray:
        """The elements. In 3D, a tall one is its top and its bottom."""
        if not (self.is_tall and self.ndim == 3):
            return self.elements
        lift = np.array([0, 0, max(face.extent[2] for face in self.faces)])
        return np.concatenate([self.elements - lift, self.elements + lift])

    @property
    def box(self) -> Box:
        reach = np.max([np.zeros(self.ndim), *(face.extent for face in self.faces)], axis=0)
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
    def waveforms(self) -> Waveforms:
        """The pulse through the impulse response.

        The wave equation does not change with time, so the response may act on the pulse
        instead of on every trace, in forward and adjoint runs alike.
        """
        if self.pulse is None:
            raise InputError("the scan has no pulse")
        values = np.atleast_2d(self.pulse).astype(np.result_type(self.pulse.dtype, float))
        pulses = Waveforms(self.pulse_time or self.axis, values)
        if self.impulse_response is None:
            return pulses
        if self.pulse_time:
            count = int(self.pulse_time.duration / self.axis.step) + len(self.impulse_response) + 1
            axis = TimeAxis(self.pulse_time.start, self.axis.step, count)
            pulses = Waveforms(axis, pulses.on(axis))
        filtered = [np.convolve(p, self.impulse_response)[: len(p)] for p in pulses.values]
        return replace(pulses, values=np.array(filtered))

    @property
    def sent(self) -> np.ndarray:
        """`waveforms` on the axis `time`: (1 or emitters, samples)."""
        return self.waveforms.on(self.axis) if self.pulse_time else self.waveforms.values

    def reaching_back(self) -> "Scan":
        """`bare`, with its pulse on `time`, and that extended to before the first firing."""
        firing = self.firing
        first = float(firing.delays[firing.weights != 0].min())
        if self.pulse_time is None and first >= 0:
            return self.bare
        pulses = self.waveforms.trimmed().delayed(first)
        lead = max(0, int(np.ceil((self.axis.start - pulses.time.start) / self.axis.step)))
        time = TimeAxis(
            self.axis.start - lead * self.axis.step, self.axis.step, self.axis.count + lead
        )
        weights, delays = replace(firing, delays=firing.delays - first).tables(len(self.emitters))
        sent = pulses.on(time)
        return replace(
            self.bare,
            time=time,
            pulse=sent[0] if len(sent) == 1 else sent,
            pulse_time=None,
            impulse_response=None,
            transmit_weights=weights,
            transmit_delays=delays,
            start_times=None,
        )
