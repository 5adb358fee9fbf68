"""The one level on which a user's own problem is solved: its start, region, band and grid.

`invert` climbs through many levels, from a band in which water skips no cycle. A problem that is
built by hand has a single level, whose band must suit whatever start it was given.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fwi.acoustics.operators.settings import OperatorSettings
from fwi.acoustics.signal.filters import quadrature
from fwi.backend.threads import thread_count
from fwi.calibration.preparation import CalibratedScan
from fwi.core.bath import WATER_SPEEDS, in_water
from fwi.core.grid import Grid
from fwi.core.medium import POWER, WATER_SPEED, Medium
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.workers import Workers
from fwi.solve.encodings import Encoding
from fwi.solve.misfits import Misfit
from fwi.ultrasound.bands import band_limit, spacing_for
from fwi.ultrasound.contrast import Contrast
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.predictions import predict
from fwi.ultrasound.settings import Level, Settings
from fwi.ultrasound.start import has_arrivals, ray_image, resolved_by_rays
from fwi.ultrasound.strategies.levels import Effort, Span, completed

log = logging.getLogger(__name__)

# The grid has this many cells in the band's shortest wavelength, and gaps in the data are filled
# as for a level of so many evaluations.
_EFFORT = Effort(3.0, 40, 40)
# The user's own lattice is kept if its cells are up to this many times smaller than that.
_OWN_LATTICE = 1.3
# A band is safe while this share of the traces of so many shots lag by less than so many periods.
_SHARE, _CHECKED_SHOTS, _SAFE_LAG = 0.95, 4, 0.3
# A lag is only known up to whole periods, so the band rises by at most this ratio between checks.
_CLIMB = 1.5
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
    def of(
        cls,
        calibrated: CalibratedScan,
        medium: Medium,
        given: Region | None,
        keys: OperatorSettings,
        misfit: Misfit,
        encoding: Encoding,
        workers: Workers,
    ) -> "SingleLevel":
        """Choose the level for an operator's medium, its `given` region and its other keys."""
        scan, parameters = calibrated.scan, tuple(n for n in keys.parameters if n != "pulse")
        if not parameters:
            raise InputError("a problem calibrates the pulse: name a property in `parameters` too")
        region = _clear_region(scan, medium.grid, given)
        start = _in_scans_water(medium, region.mask(medium.grid), scan.water, given is not None)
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
        search = _Search(calibrated, settings, start, region, keys.spacing, workers)
        return search.at(keys.frequency) if keys.frequency else search.widest_safe_band()

    def plan(self, workers: Workers, cfl_safety: float = 1.0) -> Plan:
        """Plan the level, with a time step that is `cfl_safety` times shorter than usual."""
        level = self.calibrated, self.settings, self.level, self.start, self.region
        return Plan.of(*level, workers, cfl_safety, anchor=self.start.grid.origin)

    def lag(self, workers: Workers) -> float:
        """Measure by how many periods the start's traces are off, leaving out the worst few."""
        plan = self.plan(workers)
        start = plan.unknowns.background
        found = predict(plan, plan.setup(plan.time), plan.data, start, _CHECKED_SHOTS, workers)
        measured = found.measured
        if found.time:
            measured = measured + 1j * quadrature(measured)
        phases = np.angle(np.sum(measured * found.predicted.conj(), axis=1))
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
        frequency = min(span.first, top)
        lag = self.at(frequency).lag(self.workers)
        if lag > _SAFE_LAG and not self.start.differs(scan.water).any() and has_arrivals(scan):
            log.info("Starting from rays, since water would skip cycles.")
            if (rays := self._from_rays()).start.differs(scan.water).any():
                return rays.widest_safe_band()
        if lag > _SAFE_LAG:
            log.warning(
                "Even in the lowest band, up to %.0f kHz, the start is %.2f periods or more off "
                "the data. The optimiser may skip cycles and give a wrong image: start from a "
                "closer one, or use fwi.invert.",
                frequency / 1e3,
                lag,
            )
        while frequency < top and lag < _SAFE_LAG:
            log.debug("Up to %.0f kHz, the start is %.2f periods off.", frequency / 1e3, lag)
            higher = min(_CLIMB * frequency, top)
            lag_there = self.at(higher).lag(self.workers)
            if lag_there > _SAFE_LAG:
                higher -= (higher - frequency) * (lag_there - _SAFE_LAG) / (lag_there - lag)
            frequency, lag = higher, lag_there
        if frequency < top:
            log.info(
                "Using the data up to %.0f kHz only, since the start would skip cycles above "
                "that. For more detail, make a new operator from the image. The key `frequency` "
                "overrides this limit.",
                frequency / 1e3,
            )
        return self.at(frequency)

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
        is_lossy = {"absorption", POWER} & {*settings.parameters}
        if is_lossy or start.differs(calibrated.scan.water).any():
            settings = replace(settings, start=start)
        return SingleLevel(calibrated, settings, start, self.region, level)

    def _spacing_for(self, frequency: float) -> float:
        span, own = Span.of(self.calibrated, self.settings), min(self.start.grid.spacing)
        coarsest = min(spacing_for(frequency, span.slowest), span.spacings(frequency, _EFFORT)[0])
        wanted = min(span.slowest / frequency / _EFFORT.cells_per_wavelength, coarsest)
        return own if wanted / _OWN_LATTICE < own < 1.001 * coarsest else wanted

    def _from_rays(self) -> "_Search":
        scan, start, device = self.calibrated.scan, self.start, self.workers.device
        image = ray_image(scan, self.region, self.settings.rays, device, thread_count())[0]
        speed = resolved_by_rays(image, self.calibrated).on(start.grid, scan.water).sound_speed
        assert start.mask is not None
        speed = np.where(start.mask, speed, start.sound_speed)
        return replace(self, start=replace(start, sound_speed=speed))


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
