"""The array, the pulse and the medium that a `Simulate` describes."""

from dataclasses import replace

import numpy as np

from fwi.acoustics.simulation.settings import Pulse, Simulate
from fwi.core import arrays, phantoms, pulses
from fwi.core.grid import Grid, TimeAxis
from fwi.core.medium import Medium
from fwi.core.scan import Scan
from fwi.core.stack import check_heights, joined
from fwi.errors import InputError, under
from fwi.io.images import load_medium
from fwi.io.scans import load_scan, with_elements

_SAMPLES_PER_PERIOD = 8
_MOST_SAMPLES = 100_000
_PHANTOM_SHARE = 0.7


def scan_to_simulate(section: Simulate) -> Scan:
    with under("simulate.like"):
        like = load_scan(section.like) if section.like else None
    if like and like.carrier and not section.pulse:
        raise InputError("a simulated scan is not baseband: give it a real pulse and its axis")
    if array := section.array:
        layout = arrays.ring if array.type == "ring" else arrays.bowl
        # Turned, so that no receiver lies on an emitter.
        elements = layout(array.emitters, array.radius), layout(array.receivers, array.radius, 0.5)
        if array.heights:
            check_heights(heights := np.array(array.heights))
            rings = joined([Scan(*elements)] * len(heights), heights)
            elements = rings.emitters, rings.receivers
        if like and like.pulse is not None and like.pulse.ndim > 1 and not section.pulse:
            raise InputError("simulate.like has a pulse per emitter: give `pulse` with `array`")
        like = (
            Scan(*elements, like.time, like.pulse, None, like.water_speed)
            if like
            else Scan(*elements)
        )
    assert like is not None
    like = replace(like.bare, water_speed=section.water_speed or like.water)
    if section.pulse:
        like = _with_pulse(like, section.pulse, section)
    elif like.pulse is None:
        raise InputError("simulate.like: that scan has no pulse, so give simulate.pulse")
    with under("simulate"):
        return with_elements(like, section.element, section.impulse_response)


def _with_pulse(like: Scan, pulse: Pulse, section: Simulate) -> Scan:
    time = like.time
    if time is None or section.sampling_rate or section.duration:
        rate = section.sampling_rate or (
            1 / time.step if time else _SAMPLES_PER_PERIOD * pulse.frequency
        )
        crossing = (
            1.2 * like.distances.max() / like.water + (1.5 * pulse.cycles + 1) / pulse.frequency
        )
        count = int((section.duration or (time.duration if time else crossing)) * rate) + 1
        if not 8 <= count <= _MOST_SAMPLES:
            raise InputError(
                f"simulate: the traces would have {count} samples, not 8 to {_MOST_SAMPLES}"
            )
        time = TimeAxis(0.0, 1 / rate, count)
    if time.nyquist < 1.5 * pulse.frequency:
        raise InputError(
            "simulate.sampling_rate must be at least three times the pulse's frequency"
        )
    if pulse.type == "ricker":
        return replace(like, time=time, pulse=pulses.ricker(time.times, pulse.frequency))
    return replace(
        like, time=time, pulse=pulses.tone_burst(time.times, pulse.frequency, pulse.cycles)
    )


def medium_to_simulate(section: Simulate, like: Scan, spacing: float, seed: int) -> Medium:
    """`spacing` is that of a phantom."""
    source = section.medium
    if isinstance(source, Medium):
        return source
    if source.file:
        with under("simulate.medium"):
            return load_medium(source.file, **vars(source) | {"file": None})
    if source.phantom == "water":
        return Medium.water(
            Grid.covering((np.zeros(like.ndim), np.full(like.ndim, spacing)), spacing), like.water
        )
    radius = source.radius or _PHANTOM_SHARE * float(np.linalg.norm(like.elements, axis=1).min())
    seed = seed if source.seed is None else source.seed
    build = phantoms.limb if source.phantom == "limb" else phantoms.breast
    return build(like.ndim, radius, spacing, seed, like.water, source.lossy)
