"""The data term of a user's own problem, whose images lie on the user's grid."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fwi.acoustics.operators.regridding import Regridding
from fwi.acoustics.operators.session import Session
from fwi.calibration.verdict import POOR_RESIDUAL, is_stuck
from fwi.core.medium import POWER, Medium
from fwi.core.returned import named_maps
from fwi.errors import InputError, Runaway
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot, ShotPool
from fwi.solve.minimisation import Bound
from fwi.solve.misfits import LeastSquares, Misfit
from fwi.solve.unknowns import Map
from fwi.ultrasound.contrast import Contrast, Limits
from fwi.ultrasound.plan import MOST_SAFETY, SAFETY_STEP
from fwi.ultrasound.preconditioner import Preconditioner
from fwi.ultrasound.single_level import SingleLevel
from fwi.ultrasound.unknowns import Unknowns
from fwi.ultrasound.wave_term import WaveTerm

log = logging.getLogger(__name__)

# Unless it is bounded, speed may fall to this share of the water's, which costs no work.
_SLOWEST = 0.5
_SAMPLED_SHOTS = 8
# The fit is judged once, after this many draws, by which a good start has had time to settle.
_SETTLED_DRAWS = 16
# No coarser level has found the image's smooth part, so the ramp is gentler than `invert`'s.
_RAMP_EXPONENT = 0.8


@dataclass(frozen=True, eq=False)
class ImageUnknowns:
    """A level's unknowns, as images on the user's grid.

        image = first + interpolated(level's image - level's first image)

    So the first image keeps the detail that is too fine for the solver's grid.
    """

    level: Unknowns
    first: Medium
    """The first image, whose mask is the cells that may change."""
    given: Medium
    """The operator's medium, which stands for the first image."""
    limits: Limits

    @property
    def maps(self) -> dict[str, Map]:
        return self.level.maps

    def start(self) -> np.ndarray:
        return self.level.start()

    def image(self, x: np.ndarray) -> Medium:
        maps: dict[str, Any] = {
            name: np.where(self._mask, values.clip(*self.limits[name]), values)
            for name, values in self._unbounded(x).items()
        }
        if POWER in self.level.blocks:
            maps[POWER] = self.level.image(x).absorption_power
        return self.first.with_maps(maps)

    def of(self, image: Any) -> np.ndarray:
        if not isinstance(image, Medium):
            image = self.first.with_maps(named_maps(image, self.first))
        if image.grid.ndim != self.first.grid.ndim:
            raise InputError(f"the scan is {self.first.grid.ndim}D, but this image is not")
        image.check_values()
        image, origin = image.on(self.first.grid, self.level.water_speed), self.level.background
        maps: dict[str, Any] = {POWER: image.absorption_power}
        for name in self.level.images:
            values = getattr(image, name)
            if values is not None and not np.array_equal(values, getattr(self.given, name)):
                change = self._to_solver(values - getattr(self.first, name))
                maps[name] = getattr(origin, name) + change
        return self.level.of(origin.with_maps(maps))

    def gradient(self, x: np.ndarray, by_image: Any) -> np.ndarray:
        slopes = named_maps(by_image, self.first)
        by_level = {name: slope for name, slope in slopes.items() if name == POWER}
        for name, values in self._unbounded(x).items():
            if name in slopes:
                is_free = self._mask & (values == values.clip(*self.limits[name]))
                by_level[name] = self._to_image.transposed(is_free * slopes[name])
        return self.level.gradient(x, by_level)

    def _unbounded(self, x: np.ndarray) -> dict[str, np.ndarray]:
        moved, maps = self.level.image(x), {}
        for name in self.level.images:
            change = self._to_image(getattr(moved, name) - getattr(self.level.background, name))
            maps[name] = getattr(self.first, name) + self._mask * change
        return maps

    @property
    def _mask(self) -> np.ndarray:
        assert self.first.mask is not None
        return self.first.mask

    @cached_property
    def _to_image(self) -> Regridding:
        return Regridding.between(self.level.background.grid, self.level.region, self.first.grid)

    @cached_property
    def _to_solver(self) -> Regridding:
        return Regridding.between(self.first.grid, self._mask, self.level.background.grid)


@dataclass(eq=False)
class ImageTerm(DataTerm):
    """A level's misfit with no strategy to watch over it, so it looks after its own time step."""

    level: SingleLevel
    waves: WaveTerm
    encoding: Encoding
    _unknowns: ImageUnknowns
    _cfl_safety: float = 1.0
    _has_warned: bool = False

    @classmethod
    def of(
        cls,
        level: SingleLevel,
        given: Medium,
        session: Session,
        misfit: Misfit,
        encoding: Encoding,
    ) -> "ImageTerm":
        """Set the level up on the workers. `given` is the operator's medium."""
        with session.exclusive() as workers:
            plan = level.plan(workers)
        waves = WaveTerm.of(level.calibrated, level.settings, plan, session, misfit, encoding)
        log.info("The problem has %s.", waves.plan)
        # The first image has every map that the user gave, or that the level inverts.
        found = waves.unknowns.background.on(given.grid, plan.domain.water_speed)
        first = given.with_maps(found.maps | level.start.maps, mask=level.start.mask)
        limits = waves.limits
        if "sound_speed" not in level.settings.bounds:
            limits["sound_speed"] = _SLOWEST * plan.domain.water_speed, limits["sound_speed"][1]
        return cls(level, waves, encoding, ImageUnknowns(waves.unknowns, first, given, limits))

    def __call__(
        self, x: np.ndarray, shots: Sequence[Shot], with_gradient: bool
    ) -> tuple[float, np.ndarray | None]:
        self._warn_if_pressed(x)
        while True:
            try:
                return self.waves(x, shots, with_gradient)
            except Runaway:
                self._shorten_time_step()

    @property
    def unknowns(self) -> ImageUnknowns:
        return self._unknowns

    @property
    def samples(self) -> int:
        return self.waves.samples

    @property
    def pool(self) -> ShotPool:
        return self.waves.pool

    @cached_property
    def bounds(self) -> tuple[Bound, Bound]:
        return self.unknowns.level.bounds(self.unknowns.limits)

    @property
    def first_step(self) -> float:
        return self.waves.first_step

    def preconditioner(self, is_proximal: bool) -> Callable[[np.ndarray], np.ndarray]:
        ramp = 0.0 if is_proximal else _RAMP_EXPONENT
        return Preconditioner(self.unknowns.level, self.level.calibrated.scan, ramp)

    def watch(self, misfits: Sequence[float]) -> None:
        """Warn if least squares has settled at a poor fit."""
        waves = self.waves
        if len(misfits) != _SETTLED_DRAWS or waves.job.misfit != LeastSquares():
            return
        noise = waves.measured.noise * waves.measured.usable.sum() / 2
        beyond_noise = np.maximum([min(misfits[1:]) - noise, misfits[0] - noise], 0)
        left, at_first, noise = np.sqrt(np.append(beyond_noise, noise) / waves.energy)
        is_from_water = not np.ptp(self.level.start.sound_speed)
        if left > POOR_RESIDUAL or (is_from_water and is_stuck(left, at_first, noise)):
            log.warning(
                "After %d updates the image leaves %.0f %% of the data unexplained, beyond their "
                "noise, so it may be wrong. The medium's grid or the region may miss part of the "
                "object, a prior may be too tight, or the scan may need fwi.invert.",
                len(misfits),
                100 * left,
            )

    def variance(self, misfits: Sequence[float]) -> float:
        """What a perfect fit would leave, as with the adaptive misfit, is no residual."""
        return self.waves.variance([max(misfit - self._perfect, 0.0) for misfit in misfits])

    @cached_property
    def _perfect(self) -> float:
        """The misfit of the data to themselves, as one draw estimates it."""
        job, samples, values = self.waves.job, self.waves.plan.time.count, []
        if job.misfit.encodable:
            return 0.0
        for shot in self.encoding.draw(self.pool, np.random.default_rng(0))[:_SAMPLED_SHOTS]:
            observed = job.data.observed(shot, samples) * job.data.weights(shot, samples)
            values.append(shot.weight * job.misfit(observed, observed.copy())[0])
        return float(np.mean(values))

    def _shorten_time_step(self) -> None:
        waves, self._cfl_safety = self.waves, SAFETY_STEP * self._cfl_safety
        if self._cfl_safety > MOST_SAFETY:
            raise Runaway(
                "the wave field grew without bound, even with a far shorter time step. Narrow the "
                "operator's `bounds`, or smooth the sharpest contrast."
            ) from None
        log.info("The wave field grew without bound: going on with a shorter time step.")
        # The grid must stay, since the unknowns are its cells.
        settings = replace(waves.settings, virtual_ring="always" if waves.plan.ring else "never")
        with waves.session.exclusive() as workers:
            plan = replace(self.level, settings=settings).plan(workers, self._cfl_safety)
        self.waves = WaveTerm.of(
            waves.calibrated, settings, plan, waves.session, waves.job.misfit, self.encoding
        )

    def _warn_if_pressed(self, x: np.ndarray) -> None:
        """Warn once if the speed presses on its default upper bound, as that of bone does."""
        unknowns, settings = self.unknowns.level, self.level.settings
        block = unknowns.blocks.get("sound_speed")
        if self._has_warned or block is None or "sound_speed" in settings.bounds:
            return
        if not (x >= self.bounds[1])[block].any():
            return
        found = Contrast().after(unknowns.image(x), ("sound_speed",), unknowns.water_speed, {})
        fastest = self.unknowns.limits["sound_speed"][1]
        if found.bounds.get("sound_speed", (0, 0))[1] > fastest:
            self._has_warned = True
            log.warning(
                "The image presses on the highest speed allowed, %.0f m/s. If the object is "
                "faster, as bone is, give the operator wider `bounds`, or use fwi.invert.",
                fastest,
            )
