"""From a scan as it was delivered to one that the solver can match."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fwi.acoustics.signal.band import Band
from fwi.acoustics.wave.water import green, near_limit, water_shot
from fwi.backend.threads import thread_map
from fwi.calibration.arrivals import Search
from fwi.calibration.corrections import RawData, ideal_scan
from fwi.calibration.decoding import decoded
from fwi.calibration.instrument import Instrument
from fwi.calibration.pairs import Paths
from fwi.calibration.processing import Processing
from fwi.calibration.quality import Quality
from fwi.calibration.record import Record
from fwi.calibration.sharing import Shared
from fwi.calibration.survey import CLOSE_FIT, CalibrationDiagnostics, surveyed
from fwi.calibration.suspects import suspects
from fwi.core.arrays import centre_of
from fwi.core.firing import Waveforms
from fwi.core.scan import Scan
from fwi.core.spectrum import Spectrum
from fwi.core.traces import SparseTraces, existing
from fwi.errors import InputError

# After a rough calibration, the nearest traces' errors outweigh the far traces' signal. After a
# close one they are kept, since their echoes hold the finest detail.
_CALIBRATED_MUTE = 0.15  # of the array's size
_NEAR = 0.05  # of the usual path
# The band's low end is of use down to this share of its peak, and this share of the noise, which
# many traces average out.
_FAINTEST, _LEAST_SIGNAL_TO_NOISE = 0.004, 0.5


@dataclass(frozen=True, eq=False)
class CalibratedScan:
    scan: Scan
    """As an ideal scanner would have made it, with a pulse and a water speed."""
    band: Band
    instrument: Instrument
    source: RawData
    survey: CalibrationDiagnostics
    quality: Quality

    @property
    def shared(self) -> Shared:
        gain = self.source.record.gain if self.survey.found_time_gain else None
        return Shared(self.instrument, self.survey, gain, self.source.water is not None)

    @property
    def usable(self) -> np.ndarray:
        """(shots, receivers)."""
        return self.source.usable

    def with_instrument(self, instrument: Instrument) -> "CalibratedScan":
        source = replace(self.source, usable=self.usable & instrument.is_live)
        scan = replace(ideal_scan(source, instrument), delays=self.scan.delays)
        return replace(self, instrument=instrument, scan=scan, source=source)

    @property
    def shown(self) -> Scan:
        """`scan`. An estimated pulse has no scale of its own, so it takes that of the traces."""
        scan, scale = self.scan, float(self.instrument.terms["scale"][0])
        if not (self.instrument.estimated and isinstance(scan.traces, SparseTraces)):
            return scan
        assert scan.pulse is not None
        traces = replace(scan.traces, rows=partial(_scaled, scan.traces.rows, scale))
        return replace(scan, pulse=scale * scan.pulse, traces=traces)

    @property
    def cut_off(self) -> float:
        """Below this frequency, the baseline's removal or the pulse's window took the waves."""
        pulses = self.instrument.pulses
        if self.instrument.estimated and isinstance(pulses, Waveforms):
            return max(self.source.record.lowest, 1.5 / pulses.time.duration)
        return self.source.record.lowest

    @property
    def lowest(self) -> float:
        """The lowest frequency at which the scan has a signal that is of use."""
        pulses, source = self.instrument.pulses, self.source
        if not isinstance(pulses, Waveforms):
            return self.band.edges(0.0)[0]
        frequencies, record = self.band.spectrum.frequencies[1:], source.record
        frequencies = frequencies[frequencies <= self.band.spectrum.centre]
        distance = np.median(source.paths.longest[source.usable], keepdims=True)
        wave = green(distance, frequencies, self.scan.water, self.instrument.spreading)[0]
        signal = np.abs(wave) * np.sqrt(np.mean(np.abs(pulses.spectra(frequencies)) ** 2, axis=0))
        signal *= abs(self.instrument.terms["scale"][0])
        noise = record.noise.at(frequencies) * record.time.step * np.sqrt(record.time.count)
        weak = signal < np.maximum(_FAINTEST * signal.max(), _LEAST_SIGNAL_TO_NOISE * noise)
        return float(frequencies[: signal.argmax() + 1][weak[: signal.argmax() + 1]].max(initial=0))


def prepare(
    scan: Scan,
    options: Processing,
    fastest: float | None = None,
    centre: np.ndarray | None = None,
    shared: Shared | None = None,
) -> CalibratedScan:
    """No wave is faster than `fastest`. `centre` is where the object is, if that is known."""
    if options.spreading == "2d" and scan.ndim == 3:
        raise InputError("spreading is 2d, but the elements have three coordinates")
    scan.check_stored()
    scan, is_spectra = decoded(scan), scan.spectra is not None
    record = Record.of(scan, scan.recorded if scan.spectra is None else scan.spectra)
    centre = centre_of(scan.elements) if centre is None else centre
    quality, paths = Quality.of(record), Paths.of(scan, centre)
    apart = paths.shortest > near_limit(scan)
    sound = quality.usable if options.drop_bad else ~quality.missing
    sound &= scan.firing.weights.any(axis=1, keepdims=True)
    usable = sound & apart
    if not usable.any():
        raise InputError(
            "no usable trace is left: each is dead, clipped or noisy, or its receiver is on an "
            "emitter that fires. See invert.processing.drop_bad"
        )
    lines = scan.frequencies if is_spectra else None
    search = Search(scan.bare, record, usable, paths, True, lines)
    has_size = bool(scan.faces)
    survey = CalibrationDiagnostics({}, centre, scan.water_speed, has_size, suspects(scan))
    if shared and shared.suits(scan):
        instrument, source, survey = shared.applied(scan, search)
    else:
        instrument, source, survey = surveyed(scan, search, options, survey)

    mute = options.mute
    if mute is None:
        rough = (quality.clipped & apart).any() or (survey.error or 0) > CLOSE_FIT
        estimates = bool(instrument.estimated) or instrument.has("receiver_gains")
        from_3d = instrument.spreading != scan.ndim
        # Near the emitter, the direct wave of 3D cannot be made into that of 2D.
        redraws = from_3d and not (rough or is_spectra or source.water) and scan.firing.is_single
        source = replace(source, redrawn=_CALIBRATED_MUTE * scan.size * redraws)
        mute = _CALIBRATED_MUTE * scan.size * ((from_3d and not redraws) or (rough and estimates))
        # In a shot of many emitters, most receivers are near one.
        mute *= np.mean(paths.shortest[usable] < mute) < 0.5
    kept = source.usable & (paths.shortest > near_limit(instrument.array))
    if has_size and source.water is None and not (scan.is_tall and scan.ndim == 3):
        # The solver, unlike the closed form, can have faces as near as they can be.
        kept |= sound & (paths.shortest > near_limit(scan) / 2)
    kept &= paths.shortest >= mute
    silent = kept & ~instrument.is_live
    kept &= ~silent
    if not kept.any():
        raise InputError("no usable trace is left: see invert.processing.mute and drop_bad")
    ratio = max(fastest / instrument.water_speed, 1.05) if fastest else source.fastest
    source = replace(source, usable=kept, fastest=ratio)
    band = _band_of_lines(source) if is_spectra else Band.of(ideal_scan(source, instrument))
    if options.mute is None and not is_spectra:
        kept = kept & ~_overpowering(source, instrument, band)
        source = replace(source, usable=kept)
    faults = vars(quality) if options.drop_bad else {"missing": quality.missing}
    dropped = {name: int(fault.sum()) for name, fault in faults.items()}
    dropped["dead"] = dropped.get("dead", 0) + int(silent.sum())
    dropped["muted"] = int((~kept).sum()) - sum(dropped.values())

    ideal = replace(ideal_scan(source, instrument), delays=scan.delays)
    return CalibratedScan(
        ideal, band, instrument, source, replace(survey, dropped=dropped), quality
    )


def _scaled(rows: Callable[[int], np.ndarray], scale: float, shot: int) -> np.ndarray:
    return scale * rows(shot)


def _overpowering(source: RawData, instrument: Instrument, band: Band) -> np.ndarray:
    """The pairs that are so near that the model's error there rivals a whole usual trace."""
    lengths, found = source.paths.shortest, np.zeros_like(source.usable)
    near = source.usable & (lengths < _NEAR * np.median(lengths[source.usable]))
    ideal = ideal_scan(source, instrument, near)

    def judge(shot: int) -> None:
        rows = existing(ideal.recorded, shot)[1]
        errors = rows - water_shot(ideal, shot, np.flatnonzero(near[shot]))
        found[shot, near[shot]] = errors.std(axis=1) > band.amplitude

    thread_map(judge, np.flatnonzero(near.any(axis=1)).tolist())
    return found


def _band_of_lines(source: RawData) -> Band:
    assert source.lines is not None
    order, sample = np.argsort(source.lines), np.abs(source.record.sample)
    amplitude = gaussian_filter1d(np.sqrt(np.mean(sample**2, axis=0))[order], 0.5, mode="nearest")
    return Band(Spectrum(source.lines[order], amplitude / amplitude.max()), 0.0, 1.0)
