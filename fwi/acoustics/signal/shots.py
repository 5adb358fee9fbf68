"""What the emitters send in one run of the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fwi.acoustics.signal.delays import shifted
from fwi.core.firing import Firing

_MOST_KEPT = 4e6  # samples


@dataclass(frozen=True, eq=False)
class Sources:
    """What the shots of a scan send. `pulses` are (1 or emitters, samples), `step` apart."""

    pulses: np.ndarray
    step: float
    firing: Firing
    _fired: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def fired(self, shot: int) -> np.ndarray:
        """The pulses of the shot's emitters, weighted and delayed."""
        if shot in self._fired:
            return self._fired[shot]
        firing = self.firing
        signals = self.pulses[firing.emitters[shot] % len(self.pulses)]
        lags = firing.delays[shot] / self.step
        signals = firing.weights[shot, :, None] * (
            shifted(signals, lags) if lags.any() else signals
        )
        if firing.emitters.size * signals.shape[1] < _MOST_KEPT:
            self._fired[shot] = signals
        return signals


@dataclass(frozen=True, eq=False)
class Shot:
    """Shots of the scan that fire in one simulation."""

    members: np.ndarray
    signs: np.ndarray
    delays: np.ndarray
    """In samples."""
    weight: float = 1.0
    """The factor on its misfit."""
    span: int = 0
    """The longest delay that could have been drawn."""

    @classmethod
    def single(cls, member: int, weight: float = 1.0) -> "Shot":
        return cls(np.array([member]), np.ones(1), np.zeros(1, int), weight)

    def send(self, sources: Sources, out: np.ndarray) -> None:
        """Adds what each emitter sends to `out`, which is (emitters, samples)."""
        for member, sign, delay in zip(self.members, self.signs, self.delays):
            part = out[:, delay : delay + sources.pulses.shape[1]]
            for emitter, signal in zip(sources.firing.emitters[member], sources.fired(member)):
                part[emitter] += sign * signal[: part.shape[1]]


def launch(shots: Sequence[Shot], sources: Sources, shape: tuple[int, int, int]) -> np.ndarray:
    """(capacity, emitters, samples). A launch that is not full is made up with silent shots."""
    sent = np.zeros(shape)
    for row, shot in zip(sent, shots):
        shot.send(sources, row)
    return sent
