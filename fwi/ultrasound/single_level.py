"""The one level on which a user's own problem is solved: its start, region, band and grid.

`invert` climbs through many levels, from a band in which water skips no cycle. A problem that is
built by hand has a single level, whose band must suit whatever start it was given.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fwi.acoustics.gradient.settings import Parameter
from fwi.acoustics.operators.settings import OperatorSettings
from fwi.backend.threads import thread_count
from fwi.calibration.preparation import CalibratedScan
from fwi.core.bath import WATER_SPEEDS, in_water
from fwi.core.grid import Grid
from fwi.core.medium import PROPERTIES, WATER_SPEED, Medium, water_value
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Encoding
from fwi.solve.misfits import Misfit
from fwi.ultrasound.bands import band_limit
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.operator_inputs import Inputs
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.predictions import predict
from fwi.ultrasound.settings import Level, Settings
from fwi.ultrasound.span import Span
from fwi.ultrasound.start import ray_image, resolved_by_rays, transmitted_energy
from fwi.ultrasound.strategies.ladder import Effort
from fwi.ultrasound.strategies.levels import completed
from fwi.ultrasound.strategies.soft_tissue import SoftTissue

log = logging.getLogger(__name__)

# The grid has this many cells in the band's shortest wavelength, and gaps in the data are filled
# as for a level of so many evaluations.
_EFFORT = Effort(3.0, 40, 40)
# The user's own lattice is kept if its cells are up to this many times smaller than that.
_OWN_LATTICE = 1.3
# A band is safe while this share of the traces of so many shots lag by less than so many periods.
_SHARE, _CHECKED_SHOTS, _SAFE_LAG = 0.95, 4, 0.25
# A lag is only known up to whole periods, so the band rises by at most this ratio between checks.
_CLIMB = 1.5
# Spectra are mostly of objects so small that their lag has healed before it reaches a receiver. So
# from water, their band spans this ratio at most.
_BLIND_CLIMB = 2.5
_STANDOFF = 0.02  # of the array's size


@dataclass(frozen=True, eq=False)
class SingleLevel:
    """A problem's level, from which its plan follows."""

    calibrated: CalibratedScan
    settings: Settings
    start: Medium
    """The first image, on the user's grid and in the scan's water. Its mask may change."""
    region: Region
    level: Level

    @classmethod
    def of(cls, inputs: Inputs, misfit: Misfit, encoding: Encoding) -> "SingleLevel":
        """Choose the level for an operator's scan, medium, region and other keys."""
        calibrated, medium, keys, given = (
            inputs.calibrated,
            inputs.medium,
            inputs.keys,
            inputs.region,
        )
        if isinstance(given, np.ndarray):
            given = Region.of_mask(medium.grid, given)
        scan, parameters = calibrated.scan, _parameters(calibrated, medium, keys)
        region = _clear_region(scan, medium.grid, given)
        start = _in_scans_water(medium, region.mask(medium.grid), scan.water, given is not None)
        # A map that is all water's says nothing, and would only slow the solver.
        maps = start.maps.items()
        plain = [n for n, v in maps if n != "sound_speed" and (v == water_value(n, 0)).all()]
        start = start.with_maps(dict.fromkeys(plain))
        settings = Settings(
            region=region,
            parameters=parameters,
            bounds=_bounds(start, scan.water, keys),
            absorption_power=medium.absorption_power,
            gradient=keys.gradient,
            layer=keys.layer,
            encoding="signs" if encoding.combines else "subsets",
            batch=encoding.batch,
            misfit=misfit,
            virtual_ring=keys.virtual_ring or "auto",
        )
        with inputs.session.exclusive() as workers:
            search = _Search(calibrated, settings, start, region, keys.spacing, workers)
            return search.at(keys.frequency) if keys.frequency else search.widest_safe_band()

    def plan(self, workers: Workers, cfl_safety: float = 1.0) -> Plan:
        """Plan the level, with a time step that is `cfl_safety` times shorter than usual."""
        level = self.calibrated, self.settings, self.level, self.start, self.region
        plan = Plan.of(*level, workers, cfl_safety, anchor=self.start.grid.origin)
        # Speeds refer to the frequency of the user's medium, so that its other methods agree.
        reference = self.start.reference_frequency
        background = replace(plan.unknowns.background, reference_frequency=reference)
        return replace(plan, unknowns=replace(plan.unknowns, background=background))

    def lag(self, workers: Workers) -> float:
        """Measure by how many periods the start's traces are off, leaving out the worst few."""
        plan = self.plan(workers)
        start = plan.unknowns.background
        found = predict(plan, plan.setup(plan.time), plan.data, start, _CHECKED_SHOTS, workers)
        phases = np.angle(
            np.sum(plan.data.analytic(found.measured) * found.predicted.conj(), axis=1)
        )
        return float(np.quantile(np.abs(phases), _SHARE) / (2 * np.pi))


@dataclass(frozen=True, eq=False)
class _Search:
    """The levels that a start could have, which differ in their bands."""

    calibrated: CalibratedScan
    settings: Settings
    start: Medium
    region: Region
    spacing: float | None
    workers: Workers

    def widest_safe_band(self) -> SingleLevel:
        """Raise the band from its low end, as far as the grid and the measured lags allow."""
        span, scan = Span.of(self.calibrated, self.settings), self.calibrated.scan
        carried = band_limit(self.spacing or min(self.start.grid.spacing), span.slowest)
        top = min(span.last, carried if self.spacing else max(carried, span.first))
        first, is_uniform = min(span.first, top), not np.ptp(self.start.sound_speed)
        # The first band is safe for soft tissue. A stronger contrast may need a lower one.
        lowest = min(first, max(span.lowest, first / _CLIMB**2))
        search, frequency, lag = self, first, self._lag(first)
        if lag > _SAFE_LAG and lowest < first:
            frequency, lag = lowest, self._lag(lowest)
        if lag > _SAFE_LAG and is_uniform and scan.has_arrivals:
            log.info("Starting from rays, since water would skip cycles.")
            search = self._from_rays()
            lag = search._lag(frequency)
        if lag > _SAFE_LAG:
            log.warning(
                "Even in the lowest band, up to %.0f kHz, the start is %.2f periods or more off "
                "the data. The optimiser may skip cycles and give a wrong image: start from a "
                "closer one, or use fwi.invert.",
                frequency / 1e3,
                lag,
            )
            return search.at(frequency)
        ceiling = min(top, _BLIND_CLIMB * first) if is_uniform and not scan.is_in_time else top
        frequency = search._climb(frequency, lag, ceiling)
        if frequency < top:
            log.info(
                "Using the data up to %.0f kHz only, since the start could skip cycles above "
                "that. For more detail, make a new operator from the image. The key `frequency` "
                "overrides this limit.",
                frequency / 1e3,
            )
        return search.at(frequency)

    def _climb(self, frequency: float, lag: float, ceiling: float) -> float:
        """Return the highest safe frequency, given one at which the lag is safe."""
        while frequency < ceiling:
            higher = min(_CLIMB * frequency, ceiling)
            if (lag_there := self._lag(higher)) > _SAFE_LAG:
                return float(np.interp(_SAFE_LAG, [lag, lag_there], [frequency, higher]))
            frequency, lag = higher, lag_there
        return frequency

    def _lag(self, frequency: float) -> float:
        lag = self.at(frequency).lag(self.workers)
        log.debug("Up to %.0f kHz, the start is %.2f periods off.", frequency / 1e3, lag)
        return lag

    def at(self, frequency: float) -> SingleLevel:
        """Return the level whose band ends at a frequency."""
        calibrated, start, settings = self.calibrated, self.start, self.settings
        level = Level(self.spacing or self._spacing_for(frequency), frequency=frequency)
        assert settings.parameters is not None
        try:
            (level,) = completed(
                [level], [settings.parameters], _EFFORT, calibrated, settings, self.workers
            )
        except InputError as error:
            raise InputError(str(error).removeprefix("invert.levels.0").lstrip(".: ")) from None
        # Water needs less work than a given image, whose every map is taken to be sharp.
        if start.differs(calibrated.scan.water).any():
            settings = replace(settings, start=start)
        return SingleLevel(calibrated, settings, start, self.region, level)

    def _spacing_for(self, frequency: float) -> float:
        span, own = Span.of(self.calibrated, self.settings), min(self.start.grid.spacing)
        coarsest = span.coarsest(frequency)
        wanted = min(span.slowest / frequency / _EFFORT.cells_per_wavelength, coarsest)
        return (
            own
            if wanted / _OWN_LATTICE < own < 1.001 * coarsest
            else float(f"{0.995 * wanted:.3g}")
        )

    def _from_rays(self) -> "_Search":
        scan, start, device = self.calibrated.scan, self.start, self.workers.device
        image = ray_image(scan, self.region, self.settings.rays, device, thread_count())[0]
        speed = resolved_by_rays(image, self.calibrated).on(start.grid, scan.water).sound_speed
        assert start.mask is not None
        speed = np.where(start.mask, speed, start.sound_speed)
        return replace(self, start=replace(start, sound_speed=speed))


def _parameters(
    calibrated: CalibratedScan, medium: Medium, keys: OperatorSettings
) -> tuple[Parameter, ...]:
    """Tissue that absorbs also varies in density, and either would be imaged as speed."""
    if keys.parameters:
        if not (named := tuple(name for name in keys.parameters if name != "pulse")):
            raise InputError("a problem calibrates the pulse: name a property in `parameters` too")
        return named
    lacking = [name for name in PROPERTIES if name not in medium.maps]
    if (
        "absorption" in lacking
        and (transmitted_energy(calibrated) or 1) < SoftTissue.lossless_share
    ):
        log.info("The scan shows absorption: also inverting %s.", " and ".join(lacking))
        return "sound_speed", *lacking
    return ("sound_speed",)


def _clear_region(scan: Scan, grid: Grid, given: Region | None) -> Region:
    """Return the part of the user's grid that the array can image, clear of its elements."""
    if given:
        region = given.near(scan.outline)
        away = KDTree(scan.elements).query(region.grid.points)[0]
        depth = np.minimum(region.depth, away - _STANDOFF * scan.size)
    else:
        try:
            region = Region.within_array(scan.outline)
        except InputError as error:
            raise InputError(str(error).replace("invert.region", "a `region`")) from None
        depth = region.depth
    for x, low, high, spacing in zip(region.grid.coordinates, *grid.box, grid.spacing):
        depth = np.minimum(depth, np.minimum(x - low, high - x) + spacing / 2)
    if not ((depth > 0).any() and Region(region.grid, depth).mask(grid).any()):
        raise InputError("no cell of the medium lies inside the array: check its grid's origin")
    return Region(region.grid, depth)


def _in_scans_water(medium: Medium, mask: np.ndarray, water: float, has_region: bool) -> Medium:
    """A uniform speed stands for the scan's water, unless it is a guess at the object's."""
    speed = medium.sound_speed
    if np.ptp(speed):
        return replace(in_water(medium, water), mask=mask)
    value = float(speed.flat[0])
    is_water = value == WATER_SPEED if has_region else WATER_SPEEDS[0] <= value <= WATER_SPEEDS[1]
    return replace(medium, sound_speed=np.where(mask & (not is_water), value, water), mask=mask)


def _bounds(start: Medium, water: float, keys: OperatorSettings) -> dict[str, tuple[float, float]]:
    """Return the bounds that were given, and the default ones where the start needs them wider."""
    given = dict(keys.bounds or {})
    contrast = Contrast().covering(start, water, given)
    bounds = contrast.bounds | given
    if keys.fastest and "sound_speed" not in given:
        low = contrast.limits(water, given)["sound_speed"][0]
        bounds["sound_speed"] = low, max(keys.fastest, float(start.sound_speed.max()), water)
    low, high = bounds.get("sound_speed", (0, np.inf))
    if not low <= water <= high:
        raise InputError(f"bounds.sound_speed must include the water's {water:g} m/s")
    return bounds
