"""From a scan as it was delivered to one that the solver can match."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.fft import irfft, rfft

from fwi.errors import InputError
from fwi.inversion.calibration import DirectWaves, shortest_paths
from fwi.inversion.corrections import CorrectedTraces
from fwi.inversion.positions import refine_positions
from fwi.inversion.settings import Processing
from fwi.model.scan import Scan
from fwi.model.spectrum import Spectrum
from fwi.signal.band import Band
from fwi.signal.delays import Correlation, shifted
from fwi.signal.filters import extent
from fwi.signal.gains import Match
from fwi.signal.quality import Quality

log = logging.getLogger(__name__)

# Direct waves that a fit misses by more than this did not cross water alone.
_TRUSTED_ERROR = 0.5
# Smaller effects are within the calibration's own error, and are left alone.
_LEAST_SPREAD = 0.02
_LEAST_SHIFT = 0.01  # periods
_LEAST_GAIN = 0.1
# After a rough calibration, the nearest traces' errors outweigh the far traces' signal. After a
# close one they are kept, since their echoes hold the finest detail.
_CLOSE_FIT = 0.03
_CALIBRATED_MUTE = 0.15  # of the array's size
_FEWEST_PAIRS = 12


@dataclass(frozen=True, eq=False)
class Prepared:
    scan: Scan
    """With a pulse and a water speed, and corrected traces."""
    usable: np.ndarray
    band: Band
    findings: dict[str, Any]
    """What was estimated and what was dropped."""

    @property
    def is_calibrated(self) -> bool:
        """Whether the pulse or the gains are estimates, which predictions can refine."""
        return _has_estimates(self.findings)


def _has_estimates(findings: dict[str, Any]) -> bool:
    return findings["pulse"] == "estimated" or "emitter_gains" in findings


@dataclass
class _Calibration:
    scan: Scan
    gains: np.ndarray
    from_3d: bool
    findings: dict[str, Any] = field(default_factory=dict)


def prepare(scan: Scan, options: Processing, fastest: float | None = None) -> Prepared:
    if options.spreading == "3d" and scan.ndim == 3:
        options = replace(options, spreading="auto")
    if options.spreading == "2d" and scan.ndim == 3:
        raise InputError("spreading is 2d, but the elements have three coordinates")
    quality = Quality.of(scan.recorded)
    apart = scan.distances > max(1e-6, _element_size(scan))
    usable = (quality.usable if options.drop_bad else ~quality.missing) & apart
    result = _calibrate(scan, usable, options)
    calibrated, findings = result.scan, result.findings

    mute = options.mute
    if mute is None:
        rough = quality.clipped.any() or findings.get("direct_wave_error", 0) > _CLOSE_FIT
        mute = (
            _CALIBRATED_MUTE * scan.size * (result.from_3d or (rough and _has_estimates(findings)))
        )
    span = extent(calibrated.sent, calibrated.axis, 0.01)
    distances = calibrated.distances
    recorded = span[0] + distances / calibrated.water >= scan.axis.start - 0.2 * (span[1] - span[0])
    kept = usable & recorded & (distances >= mute) & (np.abs(result.gains) > _LEAST_GAIN)
    if not kept.any():
        raise InputError("no usable trace is left: see invert.processing.mute and drop_bad")
    faults = vars(quality) if options.drop_bad else {"missing": quality.missing}
    findings |= {
        "dropped": {name: int(fault.sum()) for name, fault in faults.items()},
        "dead_emitters": np.flatnonzero(~kept.any(axis=1)).tolist(),
        "dead_receivers": np.flatnonzero(~kept.any(axis=0)).tolist(),
        "usable_traces": int(kept.sum()),
    }
    findings["dropped"]["muted"] = int((~kept).sum()) - sum(findings["dropped"].values())

    traces = CorrectedTraces(
        scan.recorded,
        calibrated.axis,
        kept,
        distances,
        np.where(kept, result.gains, 1),
        span,
        calibrated.water,
        fastest or 1.2 * calibrated.water,
        result.from_3d,
    )
    water = None if scan.water_traces is None else replace(traces, raw=scan.water_traces)
    calibrated = replace(calibrated, traces=traces, water_traces=water)
    return Prepared(calibrated, kept, Band.of(calibrated), findings)


def _element_size(scan: Scan) -> float:
    return sum(a.reach for a in (scan.emitter_aperture, scan.receiver_aperture) if a)


def _calibrate(scan: Scan, usable: np.ndarray, options: Processing) -> _Calibration:
    bare = replace(scan, traces=None, water_traces=None, water_speed=scan.water)
    findings = {"pulse": "given", "water_speed": scan.water}
    as_given = _Calibration(bare, np.ones(usable.shape), options.spreading == "3d", findings)
    if scan.pulse is None and not options.calibrate:
        raise InputError("the scan has no pulse, and invert.processing.calibrate is off")
    # The closed form that calibration fits is a point's, and knows no directivity.
    if scan.pulse is not None and (not options.calibrate or _element_size(scan)):
        return as_given

    if scan.water_traces is None:
        source, candidates = scan.recorded, shortest_paths(scan, usable)
    else:
        source, candidates = scan.water_traces, usable & Quality.of(scan.water_traces).usable
    if candidates.sum() >= _FEWEST_PAIRS:
        result = _fit(scan, DirectWaves.find(scan, source, candidates), options)
        if result.findings["direct_wave_error"] < _TRUSTED_ERROR:
            return result
    if scan.pulse is None:
        raise InputError(
            "the pulse cannot be estimated, since the direct waves do not match waves in water. "
            "Check the positions, their unit and order, the axes and the sampling rate; or give "
            "scan.pulse or scan.water_shot"
        )
    log.warning("The direct waves do not match waves in water: using the scan uncalibrated.")
    return as_given


def _fit(scan: Scan, waves: DirectWaves, options: Processing) -> _Calibration:
    counts = len(scan.emitters), len(scan.receivers)
    lead = round((scan.axis.start - waves.time.start) / scan.axis.step)
    given = None if scan.pulse is None else np.pad(scan.sent, [(0, 0), (lead, 0)])
    # Pulses that differ between emitters can only be scaled and shifted, not estimated.
    known = given if given is not None and len(given) > 1 else None
    findings: dict[str, Any] = {}
    bare = replace(scan, traces=None, water_traces=None, pulse=None, impulse_response=None)

    dimensions = {"auto": {scan.ndim, 3}, "2d": {2}, "3d": {3}}[options.spreading]
    speeds = {n: scan.water_speed or waves.best_speed(n) for n in dimensions}
    matches = {
        n: Match.fit(waves.pairs, waves.model(c, n, known), counts) for n, c in speeds.items()
    }
    ndim = min(matches, key=lambda n: matches[n].error * (1 if n == scan.ndim else 1.3))
    match, speed = matches[ndim], speeds[ndim]
    if scan.water_traces is not None and options.refine_positions:
        moved = _positions(bare, waves, waves.model(speed, ndim, known) * match.filter, speed)
        after = waves.moved(moved)
        new_speed = scan.water_speed or after.best_speed(ndim)
        refit = Match.fit(after.pairs, after.model(new_speed, ndim, known), counts)
        if refit.error < 0.7 * match.error:
            shifts = np.linalg.norm(moved.elements - scan.elements, axis=1)
            findings["position_shift_rms"] = float(np.sqrt(np.mean(shifts**2)))
            bare, waves, match, speed = moved, after, refit, new_speed

    if given is None:
        pulses, findings["pulse"] = waves.pulse(match)[None, : lead + scan.axis.count], "estimated"
    else:
        measured = (
            waves.pulse(match)
            if known is None
            else irfft(match.filter * rfft(known[0], waves.time.count))
        )
        pulses = _reconcile(given, measured[: given.shape[1]], scan, match.error, findings)
    gains = np.ones(counts)
    if match.spread > _LEAST_SPREAD + 0.3 * match.error:
        gains = np.outer(match.emitter_gains, match.receiver_gains)
        findings["emitter_gains"] = match.emitter_gains.round(4).tolist()
        findings["receiver_gains"] = match.receiver_gains.round(4).tolist()

    time = replace(waves.time, count=pulses.shape[1])
    findings |= {
        "water_speed": speed,
        "water_speed_estimated": scan.water_speed is None,
        "spreading": f"{ndim}d",
        "time_zero": extent(pulses, time, 0.01)[0],
        "direct_wave_error": match.error,
    }
    pulse = pulses[0] if len(pulses) == 1 else pulses
    calibrated = replace(bare, time=time, pulse=pulse, water_speed=speed)
    return _Calibration(calibrated, gains, ndim != scan.ndim, findings)


def _positions(scan: Scan, waves: DirectWaves, model: np.ndarray, speed: float) -> Scan:
    lags = Correlation.of(irfft(waves.pairs.spectra), irfft(model)).peak()
    lengths = waves.distances + speed * lags * waves.time.step
    return refine_positions(scan, waves.pairs.emitter, waves.pairs.receiver, lengths)


def _reconcile(
    given: np.ndarray, measured: np.ndarray, scan: Scan, error: float, findings: dict[str, Any]
) -> np.ndarray:
    """The given pulses, scaled and shifted if the data say so, unless their shape is wrong."""
    both = Correlation.of(np.array([measured, -measured]), given[0])
    lags = both.peak()
    lag = float(lags[both.coefficient(lags).argmax()])
    aligned = shifted(given[0], lag)
    scale = float(measured @ aligned / (aligned @ aligned))
    mismatch = np.linalg.norm(measured - scale * aligned) / np.linalg.norm(measured)
    if len(given) == 1 and mismatch > 0.1 + 2 * error:
        log.warning(
            "The given pulse is %.0f %% off the one in the data: using that.", 100 * mismatch
        )
        findings["pulse"] = "estimated"
        return measured[None]
    findings["pulse"] = "given"
    if (
        abs(lag)
        * scan.axis.step
        * Spectrum.of(given, replace(scan.axis, count=given.shape[1])).centre
        > _LEAST_SHIFT
    ):
        given, findings["pulse_delay"] = shifted(given, lag), lag * scan.axis.step
    if abs(scale - 1) > _LEAST_SPREAD:
        given, findings["pulse_scale"] = scale * given, scale
    return given


def log_findings(prepared: Prepared) -> None:
    findings, traces = prepared.findings, prepared.usable.size
    dropped = ", ".join(f"{n} {name}" for name, n in findings["dropped"].items() if n)
    log.info(
        "Using %d of %d traces%s.", findings["usable_traces"], traces, dropped and f" ({dropped})"
    )
    messages = {
        "dead_emitters": "Emitters left out: %s.",
        "dead_receivers": "Receivers left out: %s.",
        "pulse_delay": "The data are later than the pulse by %.3g s: corrected.",
        "pulse_scale": "The data are %.4g times what the pulse gives: corrected.",
        "transmitted_energy": "The receivers get %.2f of the energy that they would in water.",
        "position_shift_rms": "Moved the elements by %.2g m (rms) to fit the water shot.",
    }
    for key, message in messages.items():
        if findings.get(key):
            log.info(message, findings[key])
    if findings.get("water_speed_estimated"):
        log.info("Estimated the water speed: %.1f m/s.", findings["water_speed"])
    if findings["pulse"] == "estimated":
        log.info("Estimated the pulse; it starts at %.3g s.", findings["time_zero"])
    if "emitter_gains" in findings:
        gains = findings["emitter_gains"] + findings["receiver_gains"]
        log.info("Estimated a gain per element; they spread by %.0f %%.", 100 * np.std(gains))
    if "direct_wave_error" in findings:
        error, spreading = 100 * findings["direct_wave_error"], findings["spreading"].upper()
        log.info("Direct waves match %s waves in water to %.1f %%.", spreading, error)
