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
from fwi.core.pulses import ricker
from fwi.core.readout import Lines, Readout, Samples
from fwi.core.scan_datasets import ScanDatasets
from fwi.core.shown import Shown
from fwi.core.traces import Traces
from fwi.errors import InputError

RECORDINGS = ("traces", "water_traces", "spectra", "water_spectra")
"""The parts of a scan that are read a shot at a time."""


@dataclass(frozen=True, eq=False, repr=False)
class Scan(ScanDatasets, Shown):
    """An acquisition and its data: the datasets of a scan file.

    The data are traces or spectra. Without them, it describes a scan to simulate. In the shapes
    below, there are E emitters, R receivers, S shots, T samples or F frequencies, and d = 2 or 3
    dimensions. A shot is one emitter's, unless a `transmit_` table says otherwise. With the weights
    w, the delays tau and the pulses s, emitter e sends w[n, e] s_e(t - tau[n, e]) in shot n.

    Args:
        emitters: The emitters' positions in m, with the shape (E, d).
        receivers: The receivers' positions in m, with the shape (R, d).
        time: The evenly spaced times of the samples in s, as an array or a `TimeAxis`.
        pulse: What the emitters send, as (T,) or (E, T). It is estimated if it is not given.
        traces: The pressure in any unit, as (S, R, T). NaN marks a missing trace.
        water_speed: The sound speed of the water in m/s, if it is known.
        water_traces: The traces of the same scan without the object.
        delays: Each first arrival less that through water, in s, as (E, R).
        emitter_aperture: The faces of the emitters, if they are not points.
        receiver_aperture: The faces of the receivers, if they are not points.
        impulse_response: The taps, at the traces' sampling rate, of the filter that an emitter and
            a receiver apply together.
        pulse_time: The times of the pulse's samples in s, if they are not `time`.
        transmit_weights: How strongly each emitter fires in each shot, as (S, E).
        transmit_delays: When each emitter fires in each shot, in s, as (S, E).
        start_times: When each shot's record starts, in s, as (S,). It is added to `time`.
        time_gain: The factor by which the scanner multiplied each sample, as (T,).
        carrier: For baseband traces, the frequency f in Hz. The pressure is then
            Re(traces exp(2 pi i f t)).
        frequencies: The frequencies of the spectra in Hz, as (F,).
        spectra: Complex data in place of the traces, as (S, R, F). A delay is exp(-i w t).
        water_spectra: The spectra of the same scan without the object.

    Example:
        time = fwi.TimeAxis(start=0, step=5e-7, count=120)
        pulse = fwi.tone_burst(time.times, 250e3)
        like = fwi.Scan(fwi.ring(16, 0.03), fwi.ring(64, 0.03, 0.5), time, pulse)
    """

    def check_stored(self) -> None:
        """Raise an `InputError` if the data's file cannot be read from end to end."""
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

    @property
    def ndim(self) -> int:
        """The number of dimensions, which is 2 or 3."""
        return self.emitters.shape[1]

    @property
    def water(self) -> float:
        """The speed of sound in the water in m/s, or its usual value if the scan gives none."""
        return self.water_speed or WATER_SPEED

    @property
    def bare(self) -> "Scan":
        """The same acquisition, without anything that was recorded."""
        names = *RECORDINGS, "delays", "frequencies", "time_gain", "carrier"
        unset: dict[str, Any] = dict.fromkeys(names)
        return replace(self, **unset)

    def chosen(self, shots: Any) -> np.ndarray:
        """Return the shots that an index names, as it would of the traces.

        Args:
            shots: A number, a list, a slice or a Boolean array. None names all shots.

        Returns:
            The shots' numbers, as an array that has no axis if a single number was given.
        """
        shots = list(shots) if isinstance(shots, tuple | range) else shots
        try:
            chosen = np.arange(self.shots)[slice(None) if shots is None else shots]
        except (IndexError, TypeError, ValueError):
            chosen = np.empty(0, int)
        if not chosen.size or chosen.ndim > 1:
            raise InputError(f"shots must be some of 0 to {self.shots - 1}, not {shots!r:.60}")
        return np.asarray(chosen)

    def in_memory(self) -> "Scan":
        """Return the same scan with its traces and spectra read into NumPy arrays."""
        parts = {name: getattr(self, name) for name in RECORDINGS}
        held: dict[str, Any] = {n: np.asarray(v) for n, v in parts.items() if v is not None}
        return replace(self, **held)

    @property
    def has_waves(self) -> bool:
        """Whether it holds traces or spectra."""
        return self.traces is not None or self.spectra is not None

    @property
    def is_ideal(self) -> bool:
        """Whether the solver can predict it as it is: with a pulse, and no carrier or time gain."""
        is_plain = not self.carrier and self.time_gain is None and self.spectra is None
        return is_plain and self.pulse is not None

    @property
    def is_in_time(self) -> bool:
        """Whether its data, if it has any, have a time axis on which to gate or shift them."""
        return self.spectra is None

    @property
    def has_arrivals(self) -> bool:
        """Whether it gives the first arrivals of single emitters, as delays or in its traces."""
        return self.delays is not None or (self.traces is not None and self.firing.is_single)

    @property
    def data(self) -> Traces:
        """The traces or the spectra, whichever it holds. It is an error if there are none."""
        return self.recorded if self.spectra is None else self.spectra

    def to_simulate(self) -> "Scan":
        """Return the bare scan in time, from whose traces `readout` gives this scan's data.

        Calibrated spectra are the response to a unit source, so any pulse can stand for theirs.
        """
        if self.spectra is None or (lines := self.frequencies) is None:
            return self.bare
        end = 2 * self.distances.max() / self.water + self.firing.delays.max() + 6 / lines.min()
        time = TimeAxis(0.0, 1 / (6 * lines.max()), int(6 * lines.max() * end))
        return replace(self.bare, time=time, pulse=ricker(time.times, 0.6 * lines.max()))

    @cached_property
    def readout(self) -> Readout:
        """The linear map to its data from the traces of `to_simulate().reaching_back()`."""
        like = self.to_simulate()
        whole = like.reaching_back().axis
        if self.spectra is None or self.frequencies is None:
            return Samples(whole.count - like.axis.count)
        turns = np.exp(-2j * np.pi * np.outer(whole.times, self.frequencies))
        return Lines.of(turns / (like.sent @ turns[-like.axis.count :]))

    @cached_property
    def firing(self) -> Firing:
        """The emitters of each shot, with their weights and their delays on the axis `time`.

        So a record that starts late sees an early pulse.
        """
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
        """The apertures of the emitters and of the receivers, unless they are points."""
        return [face for face in (self.emitter_aperture, self.receiver_aperture) if face]

    @property
    def is_tall(self) -> bool:
        """Whether the elements have a height that shapes their beams."""
        return any(face.is_tall for face in self.faces)

    @property
    def outline(self) -> np.ndarray:
        """The elements' positions in m. In 3D, a tall element is its top and its bottom."""
        if not (self.is_tall and self.ndim == 3):
            return self.elements
        lift = np.array([0, 0, max(face.extent[2] for face in self.faces)])
        return np.concatenate([self.elements - lift, self.elements + lift])

    @property
    def box(self) -> Box:
        """The lowest and the highest corner, in m, of the box around the elements' faces."""
        reach = np.max([np.zeros(self.ndim), *(face.extent for face in self.faces)], axis=0)
        return self.elements.min(axis=0) - reach, self.elements.max(axis=0) + reach

    @property
    def distances(self) -> np.ndarray:
        """The distance in m from each emitter to each receiver."""
        return cdist(self.emitters, self.receivers)

    @property
    def axis(self) -> TimeAxis:
        """The axis `time`. It is an error if there is none."""
        if self.time is None:
            raise InputError("the scan has no time axis")
        return self.time

    @property
    def recorded(self) -> Traces:
        """The `traces`. It is an error if there are none."""
        if self.traces is None:
            raise InputError("the scan has no traces")
        return self.traces

    @property
    def waveforms(self) -> Waveforms:
        """The pulse, filtered by the impulse response.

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
        """The `waveforms` on the axis `time`, with one row for all emitters or one for each."""
        return self.waveforms.on(self.axis) if self.pulse_time else self.waveforms.values

    def reaching_back(self) -> "Scan":
        """Return the bare scan, with its pulse on a `time` that starts before the first firing."""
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
