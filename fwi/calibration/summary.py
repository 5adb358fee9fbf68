"""What a calibration has estimated and dropped, for `summary.json` and the log."""

import logging
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fwi.acoustics.signal.filters import extent
from fwi.calibration.instrument import ROLES
from fwi.calibration.preparation import CalibratedScan
from fwi.core.firing import Waveforms

log = logging.getLogger(__name__)

_LEAST_SCALE = 0.02
_MOST_LISTED = 20
# Each sentence comes with the factor from SI to the unit that it names.
_SENTENCES = {
    "dead_emitters": ("Emitters left out: {}.", None),
    "dead_shots": ("Shots left out: {}.", None),
    "dead_receivers": ("Receivers left out: {}.", None),
    "baseline_removed": ("Removed each trace's offset and slow drift.", None),
    "time_gain_estimated": ("The noise shows a time gain of {:.1f} dB: removed it.", 1),
    "water_shot_speed": ("The water shot's water has {:.1f} m/s.", 1),
    "water_shot_subtracted": ("Took what the model lacks from the water shot.", None),
    "pulse_delay": ("The data are later than the pulse by {:.3g} us: corrected.", 1e6),
    "pulse_scale": ("The data are {:.4g} times what the pulse gives: corrected.", 1),
    "reversed_emitters": ("Emitters of reversed polarity: {}.", None),
    "reversed_shots": ("Shots of reversed polarity: {}.", None),
    "reversed_receivers": ("Receivers of reversed polarity: {}.", None),
    "position_shift_rms": ("Moved the elements by {:.2g} mm (rms).", 1e3),
    "transmitted_energy": (
        "The receivers get {:.0f} % of the energy that they would in water.",
        100,
    ),
}


@dataclass(frozen=True, repr=False)
class CalibrationSummary:
    """What a calibration has found, under the names that `summary.json` has.

    The manual's page on the scanner explains each value. They are in SI units, and one that does
    not apply to a scan is None.
    """

    usable_traces: int | None = None
    dropped: dict[str, int] | None = None
    dead_emitters: list[int] | None = None
    dead_shots: list[int] | None = None
    dead_receivers: list[int] | None = None
    water_speed: float | None = None
    water_speed_estimated: bool | None = None
    spreading: str | None = None
    pulse: str | None = None
    pulse_per_emitter: bool | None = None
    time_zero: float | None = None
    emitter_size: float | None = None
    receiver_size: float | None = None
    element_size_estimated: bool | None = None
    direct_wave_error: float | None = None
    water_shot_speed: float | None = None
    water_shot_subtracted: bool | None = None
    baseline_removed: bool | None = None
    time_gain_estimated: float | None = None
    pulse_delay: float | None = None
    pulse_scale: float | None = None
    position_shift_rms: float | None = None
    emitter_gains: list[float] | None = None
    shot_gains: list[float] | None = None
    receiver_gains: list[float] | None = None
    emitter_delays: list[float] | None = None
    shot_delays: list[float] | None = None
    receiver_delays: list[float] | None = None
    reversed_emitters: list[int] | None = None
    reversed_shots: list[int] | None = None
    reversed_receivers: list[int] | None = None
    standard_errors: dict[str, float] | None = None
    transmitted_energy: float | None = None
    element_height: float | None = None
    element_focus: float | None = None

    @property
    def found(self) -> dict[str, Any]:
        """The values that apply to this scan, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in self.found.items())
        return f"CalibrationSummary({values})"


def summarise(prepared: CalibratedScan) -> CalibrationSummary:
    """Return what a scan's calibration has found."""
    instrument, survey, usable = prepared.instrument, prepared.survey, prepared.usable
    nominal, terms, record = instrument.nominal, instrument.terms, prepared.source.record
    # Where each shot is one emitter's, its terms are reported as that emitter's.
    in_turn = nominal.transmit_weights is None and nominal.transmit_delays is None
    shot = "emitter" if in_turn else "shot"
    found: dict[str, Any] = {
        "usable_traces": int(usable.sum()),
        "dropped": survey.dropped,
        f"dead_{shot}s": np.flatnonzero(~usable.any(axis=1)).tolist(),
        "dead_receivers": np.flatnonzero(~usable.any(axis=0)).tolist(),
        "water_speed": instrument.water_speed,
        "water_speed_estimated": "slowness" in instrument.errors,
        "spreading": f"{instrument.spreading}d",
        "pulse": "estimated" if instrument.estimated else "given",
        "pulse_per_emitter": len(instrument.pulses.values) > 1,
    }
    optional = {
        "direct_wave_error": survey.error,
        "water_shot_speed": survey.water_shot_speed,
        "water_shot_subtracted": prepared.source.water is not None,
        "baseline_removed": record.baseline is not None,
    }
    if survey.found_time_gain and record.gain is not None:
        optional["time_gain_estimated"] = 20 * np.log10(record.gain[-1] / record.gain[0])
    if isinstance(pulses := instrument.pulses, Waveforms):
        found["time_zero"] = extent(pulses.values, pulses.time, 0.01)[0] + terms["delay"][0]
    if not instrument.estimated:
        optional["pulse_delay"] = terms["delay"][0]
        if abs(terms["scale"][0] - 1) > _LEAST_SCALE:
            optional["pulse_scale"] = terms["scale"][0]
    if instrument.has("shifts"):
        shifts = instrument.array.elements - nominal.elements
        optional["position_shift_rms"] = np.sqrt(np.mean(np.sum(shifts**2, axis=1)))
    for role in ROLES:
        if face := getattr(instrument.array, f"{role}_aperture"):
            found[f"{role}_size"] = face.size[0]
            found["element_size_estimated"] = not survey.has_stated_size
            if face.is_tall and instrument.spreading == 3:
                optional |= {"element_height": face.size[1], "element_focus": face.focus}
    found |= {key: np.asarray(value).item() for key, value in optional.items() if value}

    names = {"shot": shot, "receiver": "receiver"} | ({} if in_turn else {"emitter": "emitter"})
    errors = {"water_speed": instrument.speed_error}
    errors |= {"time_zero": instrument.errors.get("delay", 0)}
    errors |= {"positions": instrument.errors.get("shifts", 0)}
    errors |= {"element_size": instrument.errors.get("size", 0)}
    for kind, digits in (("gains", 4), ("delays", 11)):
        if not any(instrument.has(f"{owner}_{kind}") for owner in names):
            continue
        for owner, name in names.items():
            found[f"{name}_{kind}"] = terms[f"{owner}_{kind}"].round(digits).tolist()
            errors[f"{name}_{kind}"] = instrument.errors.get(f"{owner}_{kind}", 0)
            if kind == "gains" and (terms[f"{owner}_gains"] < 0).any():
                found[f"reversed_{name}s"] = np.flatnonzero(terms[f"{owner}_gains"] < 0).tolist()
    known = {name: error for name, error in errors.items() if error}
    return CalibrationSummary(**found, standard_errors=known)


def log_calibration(summary: CalibrationSummary) -> None:
    """Log the calibration in words."""
    for sentence in sentences(summary):
        log.info("%s", sentence)


def sentences(summary: CalibrationSummary) -> Iterator[str]:
    """Put the calibration into words and units, for the log and the report."""
    if not (found := summary.found):
        return
    dropped = ", ".join(f"{n} {name}" for name, n in found["dropped"].items() if n)
    used, errors = found["usable_traces"], found.get("standard_errors", {})
    traces = used + sum(found["dropped"].values())
    yield f"Using {used} of {traces} traces{dropped and f' ({dropped})'}."
    for key, (sentence, factor) in _SENTENCES.items():
        if value := found.get(key):
            is_long = isinstance(value, list) and len(value) > _MOST_LISTED
            yield sentence.format(f"{len(value)} of them" if is_long else value * (factor or 1))
    if found.get("water_speed_estimated"):
        speed, error = found["water_speed"], errors.get("water_speed", 0)
        within = f" +- {max(error, 0.1):.1f}" if error else ""
        yield f"Estimated the water speed: {speed:.1f}{within} m/s."
    elif "water_speed" in found:
        yield f"The water speed is taken as {found['water_speed']:.1f} m/s."
    if found.get("pulse") == "estimated":
        what = "the pulse" if "time_zero" in found else "the source's spectrum"
        start = f"; it starts at {1e6 * found['time_zero']:.3g} us" if "time_zero" in found else ""
        whose = " of each emitter" if found.get("pulse_per_emitter") else ""
        yield f"Estimated {what}{whose}{start}."
    if found.get("element_size_estimated"):
        sizes = (f"{role}s {1e3 * found.get(f'{role}_size', 0):.3g} mm" for role in ROLES)
        yield f"Estimated the elements' size: {', '.join(sizes)}."
    if height := found.get("element_height"):
        focus = f", and focused at {1e3 * f:.0f} mm" if (f := found.get("element_focus")) else ""
        yield f"The elements are taken to be {1e3 * height:.3g} mm high{focus}."
    for kind, unit, factor in (("gain", "%", 100), ("delay", "ns", 1e9)):
        if values := [v for key in found if key.endswith(f"_{kind}s") for v in found[key]]:
            spread = factor * np.std(np.abs(values) if kind == "gain" else values)
            yield f"Estimated a {kind} per element; they spread by {spread:.0f} {unit}."
    if "direct_wave_error" in found:
        error, spreading = 100 * found["direct_wave_error"], found["spreading"].upper()
        yield f"Direct waves match {spreading} waves in water to {error:.1f} %."
