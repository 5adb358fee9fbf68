"""Seeded scanners of every kind that the instrument's model knows, each with a few faults."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import hilbert

import fwi
from fwi.core.aperture import Aperture
from fwi.core.arrays import inward_normals
from testbed.scanners.exact import Body, Faces, transfer

GEOMETRIES = {
    "ring": 30,
    "one ring": 12,
    "arc": 10,
    "turning arrays": 10,
    "moving aperture": 8,
    "random pairs": 8,
    "opposite pairs": 8,
    "square": 6,
    "bowl": 4,
    "facing arrays": 2,
}
PULSES = {"burst": 5, "ring-down": 2, "chirp": 2}
TRAITS = {
    "no pulse": 0.5,
    "pulse on its own axis": 0.15,
    "own pulses": 0.08,
    "water speed given": 0.25,
    "water shot": 0.25,
    "colder water shot": 0.4,
    "gains": 0.4,
    "delays": 0.3,
    "polarities": 0.15,
    "positions": 0.2,
    "dead elements": 0.2,
    "wide": 0.25,
    "size given": 0.4,
    "several emitters": 0.08,
    "jitter": 0.12,
    "start times": 0.08,
    "offsets": 0.2,
    "drift": 0.12,
    "counts": 0.3,
    "time gain": 0.12,
    "time gain given": 0.7,
    "baseband": 0.08,
    "late": 0.1,
    "spectra": 0.06,
    "short": 0.02,
    "wrong rate": 0.02,
}
"""The chance of each. Some apply only beside another."""

# What no calibration can mend, and the words of a warning that names it.
CAUSES = {
    "short": ("record is too short",),
    "wrong rate": ("sampling",),
    "facing arrays": ("angles",),
    "arc": ("angles",),
    "time gain": ("time gain",),
}


@dataclass(frozen=True, eq=False)
class Draw:
    scan: fwi.Scan
    body: Body
    water: float
    traits: frozenset[str]
    truth: dict[str, np.ndarray | float] = field(default_factory=dict)
    """The faults, by the names of the calibration's findings."""

    @property
    def causes(self) -> list[str]:
        return [word for trait in self.traits for word in CAUSES.get(trait, ())]


def traits_of(seed: int) -> frozenset[str]:
    rng = np.random.default_rng([seed, 0])
    geometry, pulse = (
        str(rng.choice(list(odds), p=np.array([*odds.values()]) / sum(odds.values())))
        for odds in (GEOMETRIES, PULSES)
    )
    traits = {name for name, chance in TRAITS.items() if rng.random() < chance}
    needs = {
        "colder water shot": "water shot",
        "size given": "wide",
        "time gain given": "time gain",
    }
    traits -= {trait for trait, needed in needs.items() if needed not in traits}
    if "spectra" in traits:
        traits -= {"offsets", "drift", "counts", "time gain", "time gain given", "baseband", "late"}
        traits -= {"short", "start times", "pulse on its own axis", "no pulse"}
    if "no pulse" in traits:
        traits -= {"pulse on its own axis"}
    if "baseband" in traits:
        traits -= {"offsets", "drift", "counts"}
    if geometry not in ("ring", "arc", "square", "bowl"):
        traits -= {"several emitters"}
    if "several emitters" in traits:
        traits -= {"own pulses"}
    return frozenset({geometry, pulse, *traits})


def _line(count: int, half: float, height: float, turn: np.ndarray) -> tuple[np.ndarray, ...]:
    """Places and normals of a flat array in each of its poses."""
    poses = np.exp(1j * turn)[:, None]
    parts = (np.linspace(-half, half, count) + 1j * height) * poses, 1j * np.ones(count) * poses
    return tuple(np.column_stack([z.real.ravel(), z.imag.ravel()]) for z in parts)


def _layout(traits: frozenset[str], size: float, rng: np.random.Generator) -> tuple:
    """Emitters and receivers, each with their normals, and the pairs that are recorded."""
    senders, listeners = int(rng.integers(14, 25)), int(rng.integers(44, 73))
    if traits & {"turning arrays", "facing arrays", "square"}:
        poses = 4 if "square" in traits else 1 if "facing arrays" in traits else rng.integers(6, 9)
        turn = (2 if "square" in traits else 1) * np.pi * np.arange(poses) / poses + rng.random()
        counts = max(senders // poses, 4), 32 if poses == 1 else 14 if "square" in traits else 20
        height = 0.86 * size
        sending = _line(counts[0], 0.7 * size, -height * (1.03 if poses == 4 else 1), turn)
        hearing = _line(counts[1], 0.74 * size, height, turn)
        together = np.kron(np.eye(poses), np.ones(counts)) > 0
        return sending, hearing, together | ("square" in traits)
    if "bowl" in traits:
        places = fwi.bowl(16, size), fwi.bowl(120, 0.97 * size, 0.3)
    elif "one ring" in traits:
        ring = fwi.ring(3 * senders, size, rng.random())
        places = ring[::3], ring
    else:
        places = fwi.ring(senders, size, rng.random()), fwi.ring(listeners, 0.97 * size)
    if "arc" in traits:
        opening = rng.uniform(0.3, 0.9)
        places = tuple(p[np.abs(np.arctan2(p[:, 1], p[:, 0])) > opening] for p in places)
    apart = np.linalg.norm(places[0][:, None] - places[1], axis=2)
    recorded = np.ones(apart.shape, bool)
    if "random pairs" in traits:
        recorded = rng.random(apart.shape) < rng.uniform(0.25, 0.9)
    elif "opposite pairs" in traits:
        recorded = apart > rng.uniform(0.9, 1.4) * size
    elif "moving aperture" in traits:
        angles = [np.arctan2(p[:, 1], p[:, 0]) for p in places]
        recorded = np.cos(angles[0][:, None] - angles[1] + rng.uniform(-0.5, 0.5)) < 0.1
    return (places[0], -places[0]), (places[1], -places[1]), recorded


def _pulse(traits: frozenset[str], periods: np.ndarray, cycles: float) -> np.ndarray:
    """It starts at time zero."""
    if "chirp" in traits:
        share = np.clip(periods / (6 * cycles), 0, 1)
        taper = np.sin(np.pi / 2 * np.clip(5 * np.minimum(share, 1 - share), 0, 1)) ** 2
        return taper * np.sin(2 * np.pi * 6 * cycles * (0.35 * share + 0.6 * share**2))
    if "ring-down" in traits:
        late = np.maximum(periods, 0) / (0.2 * cycles)
        return late**3 * np.exp(-late) * np.sin(2 * np.pi * periods)
    return fwi.tone_burst(periods, 1.0, cycles)


def draw(seed: int, traits: frozenset[str] | None = None, decibels: float | None = None) -> Draw:
    """`decibels` is how far the noise lies below the usual trace: by default, 22 to 50."""
    traits = traits_of(seed) if traits is None else traits
    rng, is_bowl = np.random.default_rng([seed, 1]), "bowl" in traits
    frequency, water = float(np.exp(rng.uniform(*np.log([1.5e5, 1.5e6])))), rng.uniform(1470, 1530)
    wavelength = 1500 / frequency
    size = wavelength * (rng.uniform(3.6, 4.0) if is_bowl else rng.uniform(5.5, 7.5))
    (emitters, sending), (receivers, hearing), recorded = _layout(traits, size, rng)
    centre = size * rng.uniform(-0.15, 0.15, 2)
    contrast = rng.choice([-1, 1]) * rng.uniform(25, 70)
    body = Body(
        (*centre, -0.25 * size) if is_bowl else tuple(centre),
        size * (rng.uniform(0.3, 0.35) if is_bowl else rng.uniform(0.22, 0.4)),
        water + contrast,
    )
    counts, truth = (len(emitters), len(receivers)), {"water_speed": water}

    def spread(trait: str, low: float, high: float, shape: int | tuple[int, ...]) -> np.ndarray:
        return rng.uniform(low, high) * rng.standard_normal(shape) * (trait in traits)

    moves = [spread("positions", 0.005, 0.03, p.shape) * wavelength for p in (emitters, receivers)]
    moves[0] = moves[1][::3] if "one ring" in traits else moves[0]
    width = wavelength * rng.uniform(0.4, 0.9) * ("wide" in traits)
    faces = (
        Faces.of(emitters + moves[0], sending, width),
        Faces.of(receivers + moves[1], hearing, width),
    )
    gains = [np.exp(spread("gains", 0.05, 0.25, n)) for n in counts]
    delays = [spread("delays", 0.01, 0.06, n) / frequency for n in counts]
    for gain in gains:
        gain *= np.where(rng.random(len(gain)) < 0.12 * ("polarities" in traits), -1, 1)
    truth |= {"emitter_gains": gains[0], "receiver_gains": gains[1], "emitter_size": width}
    truth |= {"emitter_delays": delays[0], "receiver_delays": delays[1]}

    weights, fired, tables = np.eye(counts[0]), np.zeros((counts[0],) * 2), {}
    if "several emitters" in traits:
        together = int(rng.integers(2, 4))
        weights = np.arange(counts[0]) // together == np.arange(counts[0] // together)[:, None]
        weights = weights * rng.uniform(0.6, 1, weights.shape)
        fired = rng.uniform(0, 2 / frequency, weights.shape)
        recorded = np.ones((len(weights), counts[1]), bool)
        tables = {"transmit_weights": weights, "transmit_delays": fired}
    starts = rng.uniform(-3, 0, len(weights)) / frequency * ("start times" in traits)
    late = spread("jitter", 0.05, 0.5, len(weights)) / frequency - starts
    tables |= {"start_times": starts} if "start times" in traits else {}

    cycles, step = rng.uniform(2, 3.2), 1 / (frequency * rng.uniform(6, 10))
    length = (6 if "chirp" in traits else 2.6 if "ring-down" in traits else 1.5) * cycles
    duration = 2.5 * size / 1500 + (length + 3) / frequency + late.max() + fired.max()
    time = fwi.TimeAxis(-1.5 / frequency, step, int(duration / step))
    tunings = 1 + spread("own pulses", 0.04, 0.1, (counts[0], 1))
    pulses = _pulse(traits, time.times * frequency * tunings, cycles)
    grid = np.fft.rfftfreq(2 * time.count, step)
    band = (grid > 0) & (grid < 2.9 * frequency)
    lines = frequency * np.linspace(0.45, 1.4, rng.integers(4, 9))
    at = lines if "spectra" in traits else grid[band]
    sent = pulses @ np.exp(-2j * np.pi * np.outer(time.times - time.start, at))
    noise, scale = 10 ** (-rng.uniform(22, 50) / 20), 10 ** rng.uniform(-6, 6)
    noise = noise if decibels is None else 10 ** (-decibels / 20)

    def recording(speed: float, body: Body | None) -> np.ndarray:
        waves = transfer(*faces, at, speed, body) * sent[:, None]
        waves *= np.outer(*gains)[..., None]
        waves *= np.exp(-2j * np.pi * np.add.outer(*delays)[..., None] * at)
        firing = weights[..., None] * np.exp(-2j * np.pi * (fired + late[:, None])[..., None] * at)
        values = np.einsum("sef,erf->srf", firing, waves)
        hiss = rng.standard_normal(values.shape) + 1j * rng.standard_normal(values.shape)
        if "spectra" not in traits:
            whole = np.zeros((*values.shape[:2], len(grid)), complex)
            whole[..., band] = values
            values = np.fft.irfft(whole)[..., : time.count]
            hiss = rng.standard_normal(values.shape)
        usual = np.median(np.sqrt(np.mean(np.abs(values) ** 2, axis=2))[recorded])
        values[:, counts[1] // 3] *= "dead elements" not in traits
        values[len(values) // 2] *= "dead elements" not in traits
        return scale * (values + noise * usual * hiss)

    shots = {"traces": recording(water, body)}
    if "water shot" in traits:
        colder = rng.uniform(2, 12) * ("colder water shot" in traits)
        shots["water_traces"] = recording(water - colder, None)
    scan = fwi.Scan(emitters, receivers, **tables)
    if "water speed given" in traits:
        scan = replace(scan, water_speed=water)
    if "size given" in traits:
        shape = "disc" if is_bowl else "line"
        stated = (
            Aperture(shape, (width,), inward_normals(p, scan.elements))
            for p in (emitters, receivers)
        )
        scan = replace(scan, emitter_aperture=next(stated), receiver_aperture=next(stated))
    wrong = rng.choice([0.9, 1.09, 2.0]) if "wrong rate" in traits else 1.0
    if "spectra" in traits:
        stored = {
            n.replace("traces", "spectra"): np.where(recorded[..., None], v, np.nan)
            for n, v in shots.items()
        }
        return Draw(replace(scan, frequencies=lines * wrong, **stored), body, water, traits, truth)

    crossing = 1.94 * size / 1500 * (0.89 if traits & {"turning arrays", "facing arrays"} else 1)
    first = int((rng.uniform(0.2, 0.55) * crossing - time.start) / step) * ("late" in traits)
    stop = int((0.93 * crossing - time.start) / step) if "short" in traits else time.count
    kept = slice(first, stop, 2 if "baseband" in traits else 1)
    axis, rise = fwi.TimeAxis.of(time.times[kept] / wrong), rng.uniform(6, 20) / 20
    gain = 10 ** (rise * np.minimum(np.linspace(0, 1.3, time.count), 1) * ("time gain" in traits))
    for name, values in shots.items():
        if "baseband" in traits:
            since = time.times + starts[:, None, None]
            values = hilbert(values, 2 * time.count)[..., : time.count]
            values = values * np.exp(-2j * np.pi * frequency * since)
        values = (gain * values)[..., kept]
        usual, along = (
            np.median(np.abs(values).max(axis=2)[recorded]),
            np.linspace(0, 1, axis.count),
        )
        values = values + usual * spread("offsets", 0.05, 1, (counts[1], 1))
        values = values + usual * spread("drift", 0.05, 0.5, (*recorded.shape, 1)) * np.sin(
            rng.uniform(1, 5) * along + rng.uniform(0, 6, (*recorded.shape, 1))
        )
        if "counts" in traits:
            values = np.clip(np.round(2048 + 500 * values / usual), 0, 4095)
        shots[name] = np.where(recorded[..., None], values, np.nan)
    scan = replace(
        scan, time=axis, carrier=frequency * wrong if "baseband" in traits else None, **shots
    )
    if "time gain given" in traits:
        scan = replace(scan, time_gain=gain[kept])
    if "no pulse" not in traits:
        own = time
        if traits & {"pulse on its own axis", "late", "baseband"}:
            own = fwi.TimeAxis(
                -1 / frequency, 0.61 * step, int((length + 3) / (0.61 * step * frequency))
            )
        given = _pulse(traits, own.times * frequency * tunings, cycles)
        given = given if "own pulses" in traits else given[0]
        own = fwi.TimeAxis(own.start / wrong, own.step / wrong, own.count)
        scan = replace(scan, pulse=given, pulse_time=own)
    return Draw(scan, body, water, traits, truth)
