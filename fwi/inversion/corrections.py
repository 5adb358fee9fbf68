"""What is done to measured traces, an emitter at a time, before any level sees them."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fwi.model.grid import TimeAxis
from fwi.model.spectrum import falling_edge
from fwi.model.traces import Traces
from fwi.wave.water import green


@dataclass(frozen=True, eq=False)
class CorrectedTraces:
    """Traces on `time`, which may start before their own axis. Unusable ones are NaN."""

    raw: Traces
    time: TimeAxis
    usable: np.ndarray
    distances: np.ndarray
    gains: np.ndarray
    """(emitters, receivers), to divide by."""
    span: tuple[float, float]
    """When the pulse starts and ends."""
    water_speed: float
    fastest: float
    from_3d: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.usable.shape, self.time.count)

    def __getitem__(self, emitter: int) -> np.ndarray:
        usable, distances = self.usable[emitter, :, None], self.distances[emitter, :, None]
        shot = np.where(usable, self.raw[emitter], 0) / self.gains[emitter, :, None]
        shot = np.pad(shot, [(0, 0), (self.time.count - shot.shape[1], 0)])
        # Nothing but pick-up precedes the fastest wave. Predicted traces are silent there
        # already, so this gate needs no adjoint.
        length = self.span[1] - self.span[0]
        early = self.span[0] + distances / self.fastest - self.time.times
        shot *= falling_edge(early, 0.15 * length, 0.5 * length)
        return np.where(usable, self._to_2d(shot, distances) if self.from_3d else shot, np.nan)

    def _to_2d(self, shot: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Times a line source's wave over a point source's, far off sqrt(2 pi c r / (i omega)).

        After the direct wave has passed, r is the length of a path that arrives then.
        """
        distances = np.maximum(distances, 1e-9)
        path = np.maximum(distances, self.water_speed * (self.time.times - self.span[1]))
        size = next_fast_len(2 * self.time.count, real=True)
        frequencies = rfftfreq(size, self.time.step)
        line, point = (green(distances[:, 0], frequencies, self.water_speed, n) for n in (2, 3))
        spectra = rfft(shot * np.sqrt(path / distances), size) * line / point
        return irfft(spectra, size)[:, : self.time.count]
