"""What the emitters send in one run of the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fwi.acoustics.signal.delays import shifted
from fwi.core.firing import Firing
from fwi.solve.encodings import Shot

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


def _send(shot: Shot, sources: Sources, out: np.ndarray) -> None:
    """Add what each emitter sends to `out`, which is (emitters, samples)."""
    for member, sign, delay in zip(shot.members, shot.signs, shot.delays):
        part = out[:, delay : delay + sources.pulses.shape[1]]
        for emitter, signal in zip(sources.firing.emitters[member], sources.fired(member)):
            part[emitter] += sign * signal[: part.shape[1]]


def launch(shots: Sequence[Shot], sources: Sources, shape: tuple[int, int, int]) -> np.ndarray:
    """(capacity, emitters, samples). A launch that is not full is made up with silent shots."""
    sent = np.zeros(shape)
    for row, shot in zip(sent, shots):
        _send(shot, sources, row)
    return sent
