"""The model of a scanner.

    trace(shot, r) = scale g_shot g_r  sum over the shot's emitters e of  weight g_e pulse * wave

is recorded later by  delay + d_shot + d_e + d_r + the transmit delay.
`wave` depends on the water's speed and on the elements' shapes and positions. A negative gain is
a reversed polarity. Where each shot is one emitter's, the shots' terms are the emitters' own.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fwi.acoustics.wave.water import path_spectra
from fwi.core.aperture import Aperture
from fwi.core.firing import Firing, Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.scan import Scan

GAINS = ("scale", "shot_gains", "emitter_gains", "receiver_gains")
DELAYS = ("delay", "slowness", "shot_delays", "emitter_delays", "receiver_delays", "shifts")
ROLES = ("emitter", "receiver")
_LEAST_GAIN = 0.1


@dataclass(frozen=True, eq=False)
class Lines:
    """The source of a scan of spectra: (1 or emitters, frequencies), complex."""

    values: np.ndarray

    def spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """At the scan's own frequencies."""
        return self.values


@dataclass(frozen=True, eq=False)
class InstrumentState:
    """What a checkpoint holds of an instrument: all but what the scan itself says."""

    spreading: int
    terms: dict[str, np.ndarray]
    estimated: str | None
    errors: dict[str, float]
    pulses: np.ndarray
    time: TimeAxis | None
    apertures: list[Aperture | None]


@dataclass(frozen=True, eq=False)
class Instrument:
    nominal: Scan
    """Positions, shapes, firing and water speed, from which the terms depart."""
    sites: np.ndarray
    """For each emitter and then each receiver, its row of `shifts`. One that does both has one."""
    pulses: Waveforms | Lines
    spreading: int
    """The number of dimensions in which the measured waves spread."""
    terms: dict[str, np.ndarray]
    """By the names in GAINS and DELAYS, in SI units."""
    estimated: str | None = None
    """`common` or `each`, if the pulses are estimates."""
    errors: dict[str, float] = field(default_factory=dict)
    """The standard error of each kind of term that was fitted."""

    @classmethod
    def ideal(cls, nominal: Scan, pulses: Waveforms | Lines, spreading: int) -> "Instrument":
        places, sites = np.unique(nominal.elements, axis=0, return_inverse=True)
        counts = 1, nominal.shots, len(nominal.emitters), len(nominal.receivers)
        terms = {name: np.ones(count) for name, count in zip(GAINS, counts)}
        terms |= {name: np.zeros(n) for name, n in zip(DELAYS, (1, *counts, places.size))}
        return cls(nominal, sites.ravel(), pulses, spreading, terms)

    def with_terms(self, **terms: np.ndarray) -> "Instrument":
        return replace(self, terms=self.terms | terms)

    def without(self, *names: str) -> "Instrument":
        """With these terms as in an ideal scanner."""
        ideal = {n: np.full_like(self.terms[n], n in GAINS) for n in names}
        errors = {name: error for name, error in self.errors.items() if name not in names}
        return replace(self, terms=self.terms | ideal, errors=errors)

    def unchanged(self) -> "Instrument":
        """A change that changes nothing: the terms of an ideal scanner, with these pulses."""
        return replace(self.without(*self.terms), errors={})

    def plus(self, change: "Instrument") -> "Instrument":
        """A change is fitted as an instrument of its own, so that its priors are about zero."""
        terms = {
            name: values * change.terms[name] if name in GAINS else values + change.terms[name]
            for name, values in self.terms.items()
        }
        return replace(self, terms=terms, pulses=change.pulses, errors=change.errors | self.errors)

    def has(self, name: str) -> bool:
        return bool((self.terms[name] != (name in GAINS)).any())

    @property
    def is_live(self) -> np.ndarray:
        """(shots, receivers). The other pairs' traces, once corrected, would be mostly noise."""
        return (
            np.abs(np.outer(self.terms["shot_gains"], self.terms["receiver_gains"])) > _LEAST_GAIN
        )

    @property
    def water_speed(self) -> float:
        water = self.nominal.water
        return water / (1 + water * float(self.terms["slowness"][0]))

    @property
    def speed_error(self) -> float:
        return self.errors.get("slowness", 0.0) * self.water_speed**2

    @property
    def array(self) -> Scan:
        """The elements where they really are, in the water as it really is."""
        nominal = self.nominal
        moved = nominal.elements + self.terms["shifts"].reshape(-1, nominal.ndim)[self.sites]
        emitters, receivers = np.split(moved, [len(nominal.emitters)])
        shapes = {f"{role}_aperture": getattr(nominal, f"{role}_aperture") for role in ROLES}
        return Scan(emitters, receivers, water_speed=self.water_speed, **shapes)

    @property
    def firing(self) -> Firing:
        """With the emitters' gains, and every delay but the receivers'."""
        firing, terms = self.nominal.firing, self.terms
        delays = terms["delay"] + terms["shot_delays"][:, None]
        return Firing(
            firing.emitters,
            firing.weights * terms["emitter_gains"][firing.emitters],
            firing.delays + delays + terms["emitter_delays"][firing.emitters],
        )

    def gains(self, shot: np.ndarray | int, receiver: np.ndarray) -> np.ndarray:
        terms = self.terms
        return terms["scale"] * terms["shot_gains"][shot] * terms["receiver_gains"][receiver]

    def arrivals(self, shot: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """(pairs, emitters of a shot): how long after the pulse its wave in water is recorded."""
        array, firing = self.array, self.firing
        chords = array.receivers[receiver, None] - array.emitters[firing.emitters[shot]]
        late = firing.delays[shot] + self.terms["receiver_delays"][receiver, None]
        return np.linalg.norm(chords, axis=2) / array.water + late

    def responses(
        self, shot: np.ndarray, receiver: np.ndarray, frequencies: np.ndarray
    ) -> np.ndarray:
        """(pairs, emitters of a shot, frequencies): what an impulse gives in water."""
        firing = self.firing
        emitters = firing.emitters[shot]
        listeners = np.repeat(receiver, emitters.shape[1])
        waves = path_spectra(self.array, emitters.ravel(), listeners, frequencies, self.spreading)
        late = firing.delays[shot] + self.terms["receiver_delays"][receiver, None]
        gains = firing.weights[shot] * self.gains(shot, receiver)[:, None]
        waves = waves.reshape(*emitters.shape, -1) * gains[..., None]
        return waves * delaying(late, frequencies) if late.any() else waves

    def sent(self, shot: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """The pulses' spectra, to multiply `responses` by."""
        spectra = self.pulses.spectra(frequencies)
        return spectra[None] if len(spectra) == 1 else spectra[self.nominal.firing.emitters[shot]]

    def state(self) -> InstrumentState:
        time = self.pulses.time if isinstance(self.pulses, Waveforms) else None
        shapes = [getattr(self.nominal, f"{role}_aperture") for role in ROLES]
        return InstrumentState(
            self.spreading,
            self.terms,
            self.estimated,
            self.errors,
            self.pulses.values,
            time,
            shapes,
        )

    def restored(self, state: InstrumentState) -> "Instrument":
        emitting, receiving = state.apertures
        nominal = replace(self.nominal, emitter_aperture=emitting, receiver_aperture=receiving)
        pulses = Waveforms(state.time, state.pulses) if state.time else Lines(state.pulses)
        return Instrument(
            nominal, self.sites, pulses, state.spreading, state.terms, state.estimated, state.errors
        )


def delaying(delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The factors (..., frequencies) that delay spectra."""
    cycles = delays[..., None] * frequencies
    phase = (2 * np.pi * (cycles - np.round(cycles))).astype(np.float32)
    return np.cos(phase) - 1j * np.sin(phase)
