"""The scan that an ideal scanner would have made: what the solver is asked to match.

The receivers' terms and all gains but the emitters' are taken out of the traces. The other terms
become the elements' positions and the shots' firing, so that no record is shifted far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fwi.acoustics.signal.delays import shifted
from fwi.acoustics.signal.filters import extent
from fwi.acoustics.wave.water import green, water_shot
from fwi.calibration.flattening import correct_3d_to_2d
from fwi.calibration.instrument import Instrument, delaying
from fwi.calibration.pairs import Paths
from fwi.calibration.record import Record
from fwi.core.firing import Waveforms
from fwi.core.grid import TimeAxis
from fwi.core.pulses import ricker
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum, falling_edge
from fwi.core.traces import InBlocks, SparseTraces, at_receivers, row_blocks

# A direct wave counts as cut if the record misses what is above this share of its peak.
_CUT_LEVEL = 0.05
# Of the pulse's length: how long after its middle a wave counts as direct, by whether the direct
# wave through water has been taken out.
_LASTING = {False: 0.5, True: 0.12}


@dataclass(frozen=True, eq=False)
class RawData:
    """What is corrected."""

    record: Record
    usable: np.ndarray
    paths: Paths
    fastest: float
    """No wave is faster, relative to the water."""
    lines: np.ndarray | None = None
    """The frequencies of a scan of spectra."""
    water: Record | None = None
    """A water shot. What it has that the instrument lacks is taken from the traces too."""
    redrawn: float = 0.0
    """Nearer pairs get their direct wave from the model, and keep only their echoes."""

    def direct_waves(self, instrument: Instrument, level: float) -> tuple[np.ndarray, np.ndarray]:
        """(shots, receivers): when each direct wave rises to this share of its peak, and falls."""
        assert isinstance(instrument.pulses, Waveforms)
        start, end = extent(instrument.pulses.values, instrument.pulses.time, level)
        delays, water = instrument.firing.delays, instrument.water_speed
        return (
            start + delays.min(axis=1, keepdims=True) + self.paths.shortest / water,
            end + delays.max(axis=1, keepdims=True) + self.paths.longest / water,
        )

    def cuts(self, instrument: Instrument) -> tuple[np.ndarray, np.ndarray]:
        """(shots, receivers): whose direct wave the record's start cuts, and whose its end."""
        first, last = self.direct_waves(instrument, _CUT_LEVEL)
        time = self.record.time
        return self.usable & (first < time.start), self.usable & (last > time.end)


def ideal_scan(source: RawData, instrument: Instrument, only: np.ndarray | None = None) -> Scan:
    """Its traces or spectra are made on demand, and only the usable ones exist, or `only` these."""
    if source.lines is not None:
        return _ideal_spectra(source, instrument)
    assert isinstance(instrument.pulses, Waveforms)
    time, (early, late) = source.record.time, source.cuts(instrument)
    if late.any():
        end = source.direct_waves(instrument, 0.01)[1][late].max()
        time = replace(time, count=int((end - time.start) / time.step) + 2)
    bare = _firing(instrument, instrument.pulses, time).reaching_back()
    source = source if only is None else replace(source, usable=only)
    rows = _Traces(source, instrument, bare, early | late)
    shape = (*source.usable.shape, bare.axis.count)
    return replace(bare, traces=SparseTraces(shape, source.usable, rows))


def _firing(instrument: Instrument, pulses: Waveforms, time: TimeAxis) -> Scan:
    weights, delays = instrument.firing.tables(len(instrument.nominal.emitters))
    return replace(
        instrument.array,
        time=time,
        pulse=pulses.values[0] if len(pulses.values) == 1 else pulses.values,
        pulse_time=pulses.time,
        transmit_weights=weights,
        transmit_delays=delays,
    )


@dataclass(frozen=True, eq=False)
class _Traces(InBlocks):
    source: RawData
    instrument: Instrument
    bare: Scan
    cut: np.ndarray

    def blocks(self, shot: int) -> Iterator[np.ndarray]:
        source, heard = self.source, np.flatnonzero(self.source.usable[shot])
        if not len(heard):
            yield np.zeros((0, self.bare.axis.count))
            return
        records = [source.record, *filter(None, [source.water])]
        stored = [at_receivers(record.raw, shot, heard) for record in records]
        for part in row_blocks(stored[0]):
            rows, *water = (r.pressure(shot, s[part], np.float32) for r, s in zip(records, stored))
            yield self._corrected(shot, heard[part], rows - water[0] if water else rows)

    @cached_property
    def _pulse(self) -> tuple[np.ndarray, float]:
        """Its start and end, and its period."""
        bare = self.bare
        ends = np.array(extent(bare.sent, bare.axis, 0.01))
        return ends, 1 / Spectrum.of(bare.sent[0], bare.axis).centre

    def _corrected(self, shot: int, heard: np.ndarray, rows: np.ndarray) -> np.ndarray:
        source, bare = self.source, self.bare
        own, times = source.record.time, bare.axis.times
        lead = round((own.start - bare.axis.start) / own.step)
        if len(times) > own.count:
            rows = np.pad(rows, [(0, 0), (lead, len(times) - own.count - lead)])
        rows = rows / self.instrument.gains(shot, heard)[:, None].astype(rows.dtype)
        if (late := self.instrument.terms["receiver_delays"][heard]).any():
            rows = shifted(rows, -late / own.step)

        # Nothing but pick-up precedes the fastest wave. Predicted traces are silent there
        # already, so this gate needs no adjoint.
        (start, end), period = self._pulse[0] + bare.firing.delays[shot].min(), self._pulse[1]
        distances, length = source.paths.shortest[shot, heard, None], min(end - start, 5 * period)
        earliest = start + distances / (source.fastest * bare.water)
        _fade_in(rows, times, earliest - 0.5 * length, 0.35 * length)
        if self.instrument.spreading != bare.ndim:
            rows = self._flattened(rows, shot, heard, (start, end))

        # A sudden end would ring through a level's filter. So the direct wave, which is by far
        # the strongest, goes on beyond the record as it would in water.
        cut = self.cut[shot, heard]
        if not (source.water or cut.any()):
            return rows
        inside = 1 - falling_edge(np.minimum(times - own.start, own.end - times), 0, period)
        rows[cut] *= inside
        if source.water:
            return rows + water_shot(bare, shot, heard)
        rows[cut] += (1 - inside) * water_shot(bare, shot, heard[cut])
        return rows

    def _flattened(
        self, rows: np.ndarray, shot: int, heard: np.ndarray, pulse: tuple[float, float]
    ) -> np.ndarray:
        """The direct wave is far the strongest, so where it is known it is left out meanwhile."""
        source, bare = self.source, self.bare
        distances = source.paths.shortest[shot, heard, None]
        near, is_modelled = distances[:, 0] < source.redrawn, bare.is_tall and not source.water
        if is_modelled:
            rows = rows - water_shot(bare, shot, heard, 3)
        if near.any():
            tallest, echoes = max((max(face.size) for face in bare.faces), default=0), rows[near]
            passed = pulse[1] + np.hypot(distances[near], tallest) / bare.water
            _fade_in(echoes, bare.axis.times, passed, self._pulse[1])
            rows[near] = echoes
        lasting = _LASTING[bool(is_modelled or source.water)] * (pulse[1] - pulse[0])
        rows = correct_3d_to_2d(rows, bare, shot, heard, distances, float(np.mean(pulse)), lasting)
        if (lacking := near | is_modelled).any():
            rows[lacking] += water_shot(bare, shot, heard[lacking])
        return rows


def _fade_in(rows: np.ndarray, times: np.ndarray, starts: np.ndarray, duration: float) -> None:
    """Each row is silent until its start. Few samples lie on the ramp, and only those cost much."""
    first, stop = (np.searchsorted(times, starts + lag) for lag in (0, duration))
    rows[:, : first.max()] *= np.arange(first.max()) >= first
    row, offset = np.nonzero(np.arange((stop - first).max()) < stop - first)
    column = first[row, 0] + offset
    rows[row, column] *= 1 - falling_edge(times[column] - starts[row, 0], 0, duration)


def _ideal_spectra(source: RawData, instrument: Instrument) -> Scan:
    """Spectra of a source of one at every frequency. Any pulse with that band can stand for it."""
    assert source.lines is not None
    highest, prompt = float(source.lines.max()), instrument.without("delay", "shot_delays")
    prompt = prompt.with_terms(delay=np.array([-prompt.firing.delays.min()]))
    longest = source.paths.longest.max() / instrument.water_speed + prompt.firing.delays.max()
    time = TimeAxis(0.0, 1 / (4 * highest), int(8 * highest * longest) + 32)
    bare = _firing(prompt, Waveforms(time, ricker(time.times, highest / 2)[None]), time)
    rows = _Spectra(source, instrument, prompt)
    shape = (*source.usable.shape, len(source.lines))
    spectra = SparseTraces(shape, source.usable, rows)
    return replace(bare, pulse_time=None, frequencies=source.lines, spectra=spectra)


@dataclass(frozen=True, eq=False)
class _Spectra:
    source: RawData
    instrument: Instrument
    prompt: Instrument
    """The same, but with shots that fire at time zero."""

    def __call__(self, shot: int) -> np.ndarray:
        source, instrument, lines = self.source, self.instrument, self.source.lines
        assert lines is not None
        heard = np.flatnonzero(source.usable[shot])
        if not len(heard):
            return np.zeros((0, len(lines)), complex)
        rows, same = source.record.rows(shot, heard), np.full(len(heard), shot)
        sent = instrument.sent(same[:1], lines)[0, 0]
        if source.water:
            in_water = instrument.responses(same, heard, lines).sum(axis=1) * sent
            rows = rows - source.water.rows(shot, heard) + in_water
        late = instrument.firing.delays[shot, 0] - self.prompt.firing.delays[shot, 0]
        rows = rows * delaying(-late - instrument.terms["receiver_delays"][heard], lines)
        if instrument.spreading != instrument.nominal.ndim:
            distances, water = source.paths.shortest[shot, heard], instrument.water_speed
            rows *= green(distances, lines, water, 2) / green(distances, lines, water, 3)
        return rows / (instrument.gains(shot, heard)[:, None] * np.where(sent == 0, np.inf, sent))
