"""From a config's sections to the plain arguments of the numerical code."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fwi.cli import schema
from fwi.cli.schema.invert import Invert, KnownAbsorption, RegionSource
from fwi.cli.schema.simulate import Pulse, Simulate
from fwi.cli.schema.sources import Element, MediumSource, ScanSource
from fwi.errors import InputError
from fwi.inversion.settings import FromSpeed, Known, Level, Processing, Settings
from fwi.inversion.simulation import needed_spacing
from fwi.inversion.workers import Compute, Tls
from fwi.io.foreign_media import MediumHints, load_medium
from fwi.io.foreign_scans import Hints, load_scan, read_signal
from fwi.io.image_file import read_mask
from fwi.model import arrays, phantoms, pulses
from fwi.model.aperture import Aperture
from fwi.model.grid import Grid, TimeAxis
from fwi.model.medium import Medium
from fwi.model.region import Region
from fwi.model.scan import Scan
from fwi.rays.tomography import RaySettings

_SAMPLES_PER_PERIOD = 8
_MOST_SAMPLES = 100_000
_PHANTOM_SHARE = 0.7


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the key before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def compute(section: schema.Compute) -> Compute:
    tls = Tls(*(str(path) for path in vars(section.tls).values())) if section.tls else None
    return replace(Compute(**vars(section)), tls=tls)


def scan(source: ScanSource) -> Scan:
    own = {"file", "element", "impulse_response"}
    hints = Hints(**{key: value for key, value in vars(source).items() if key not in own})
    return _with_elements(load_scan(source.file, hints), source.element, source.impulse_response)


def _with_elements(scan: Scan, element: Element | None, response: Path | None) -> Scan:
    def aperture(positions: np.ndarray, old: Aperture | None) -> Aperture | None:
        if element is None:
            return old
        normals = old.normals if old else arrays.inward_normals(positions, scan.elements)
        return Aperture(element.shape, element.size, normals)

    return replace(
        scan,
        emitter_aperture=aperture(scan.emitters, scan.emitter_aperture),
        receiver_aperture=aperture(scan.receivers, scan.receiver_aperture),
        impulse_response=np.atleast_1d(read_signal(response))
        if response
        else scan.impulse_response,
    )


def scan_to_simulate(section: Simulate) -> Scan:
    with under("simulate.like"):
        like = scan(section.like) if section.like else None
    if array := section.array:
        layout = arrays.ring if array.type == "ring" else arrays.bowl
        # Turned, so that no receiver lies on an emitter.
        elements = layout(array.emitters, array.radius), layout(array.receivers, array.radius, 0.5)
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
        return _with_elements(like, section.element, section.impulse_response)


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


def medium_file(source: MediumSource) -> Medium:
    assert source.file is not None
    return load_medium(
        source.file, MediumHints(source.spacing, source.origin, source.variable, source.shape)
    )


def medium_to_simulate(section: Simulate, like: Scan, seed: int) -> Medium:
    source = section.medium
    if source.file:
        with under("simulate.medium"):
            return medium_file(source)
    spacing = section.spacing or 0.75 * needed_spacing(like)
    if source.phantom == "water":
        return Medium.water(
            Grid.covering((np.zeros(like.ndim), np.full(like.ndim, spacing)), spacing), like.water
        )
    radius = source.radius or _PHANTOM_SHARE * float(np.linalg.norm(like.elements, axis=1).min())
    seed = seed if source.seed is None else source.seed
    return phantoms.breast(like.ndim, radius, spacing, seed, like.water, source.lossy)


def _region(source: RegionSource, ndim: int) -> Region:
    if source.mask:
        return Region.of_mask(*read_mask(source.mask))
    assert source.radius is not None
    if source.centre and len(source.centre) != ndim:
        raise InputError(f"centre needs {ndim} coordinates")
    return Region.ball(source.radius, np.array(source.centre or np.zeros(ndim)))


def _known(source: KnownAbsorption) -> Known:
    if source.file:
        return load_medium(source.file)
    if source.value is not None:
        return source.value
    slope = getattr(source, "slope", None)
    return FromSpeed() if slope is None else FromSpeed(slope)


def settings(section: Invert, ndim: int, seed: int) -> Settings:
    with under("invert.region"):
        region = section.region and _region(section.region, ndim)
    with under("invert.start"):
        start = load_medium(section.start.file) if section.start.file else section.start.method
    with under("invert.known"):
        known = {name: _known(source) for name, source in vars(section.known).items() if source}
    levels = None if section.levels is None else tuple(Level(**vars(x)) for x in section.levels)
    optimiser, regulariser = dict(vars(section.optimiser)), dict(vars(section.regulariser))
    with under("invert"):
        translated = {
            "levels": levels,
            "region": region,
            "start": start,
            "bounds": {name: ends for name, ends in vars(section.bounds).items() if ends},
            "known": known,
            "gradient": section.gradient.method,
            "layer": section.gradient.layer,
            "optimiser": optimiser.pop("method"),
            "regulariser": regulariser.pop("method"),
            "processing": Processing(**vars(section.processing)),
            "rays": RaySettings(**vars(section.rays)),
            "seed": seed,
        }
        return Settings(**vars(section) | translated | optimiser | regulariser)
