"""The forward map, its derivative and that derivative's adjoint."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fwi.acoustics.gradient.misfits import misfit_for
from fwi.acoustics.operators.discretisation import Discretisation
from fwi.acoustics.operators.job import OperatorJob, Request
from fwi.acoustics.operators.points import Point, Space, Values, vector
from fwi.acoustics.operators.session import Session
from fwi.acoustics.operators.settings import MisfitChoice, OperatorSettings
from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.simulation.near_field import NearField
from fwi.acoustics.simulation.setup import band_of
from fwi.calibration import verdict
from fwi.calibration.findings import findings, log_findings
from fwi.calibration.preparation import CalibratedScan, prepare
from fwi.calibration.processing import Processing
from fwi.core.medium import POWER, PROPERTIES, Medium, water_value
from fwi.core.movie import Movie
from fwi.core.region import Region
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.core.settings.units import parse_quantity
from fwi.core.traces import existing
from fwi.errors import InputError, under
from fwi.io.foreign_media import load_medium, load_region
from fwi.io.foreign_scans import load_scan
from fwi.parallel.resources import gigabytes
from fwi.parallel.workers import Workers
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding
from fwi.solve.misfits import Misfit
from fwi.solve.model import ForwardModel
from fwi.ultrasound.image_term import ImageTerm
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.single_level import SingleLevel
from fwi.ultrasound.sources import Bounds
from fwi.ultrasound.wave_term import WaveTerm

log = logging.getLogger(__name__)

Shots = int | Sequence[int] | slice | np.ndarray | None
_FRAMES = 60


class Operator(ForwardModel):
    """The traces of a scan's shots, as a function of some parameters."""

    def __init__(
        self, scan: Scan | Any, medium: Medium | Any, compute: Any = None, **keys: Any
    ) -> None:
        scan = load_scan(scan)
        medium = medium if isinstance(medium, Medium) else load_medium(medium)
        mask = keys.pop("region") if isinstance(keys.get("region"), np.ndarray) else None
        settings = OperatorSettings(**keys)
        with under("bounds"):
            settings = replace(settings, bounds=Bounds.of(settings.bounds).tree())
        if medium.grid.ndim != scan.ndim:
            raise InputError(f"the medium is {medium.grid.ndim}D, but the array is {scan.ndim}D")
        medium.check_values()
        if scan.pulse is None and not scan.has_waves:
            raise InputError(
                "an operator needs the scan's pulse, or data from which fwi.calibrate can find it"
            )
        region: Region | np.ndarray | None = None
        if mask is not None:
            region = finite_array(mask, medium.grid.shape, "region") > 0
        elif settings.region:
            region = load_region(settings.region, scan.ndim)
        self._attach(scan, medium, region, settings, Session.start(Compute.of(compute)))
        if not self._mask.any():
            raise InputError("region: it holds no cell of the medium's grid")
        if scan.is_ideal and (settings.spacing or not scan.has_waves):
            _ = self._grid  # which refuses a grid that does not suit the pulse or the memory

    @classmethod
    def on_level(
        cls, calibrated: CalibratedScan, settings: Settings, plan: Plan, workers: Workers
    ) -> Self:
        """Return the operator of one of `invert`'s levels, which runs on that run's workers."""
        operator, unknowns = cls.__new__(cls), plan.unknowns
        keys = OperatorSettings(parameters=plan.level.parameters, spacing=plan.level.spacing)
        operator._attach(
            calibrated.scan, unknowns.background, unknowns.region, keys, Session(workers)
        )
        operator._calibrated, operator._level = calibrated, (settings, plan)
        return operator

    def _attach(
        self,
        scan: Scan,
        medium: Medium,
        region: Region | np.ndarray | None,
        settings: OperatorSettings,
        session: Session,
    ) -> None:
        self._given, self._region, self._settings, self._session = scan, region, settings, session
        self.parameters = settings.parameters
        self.start = _with_maps_of(self.parameters, medium)
        self._level: tuple[Settings, Plan] | None = None
        self._key = object()
        self._last: tuple[Values, Medium, int] | None = None

    @cached_property
    def scan(self) -> Scan:
        """The scan that the methods predict: the given one, calibrated if it is not ideal."""
        return self._given if self._given.is_ideal else self._calibrated.shown

    def data_term(self, misfit: Misfit, encoding: Encoding) -> DataTerm:
        """Return the misfit of the calibrated data in a safe band, for a `Problem`."""
        calibrated, session, region = self._calibrated, self._session, self._region
        if self._level:
            return WaveTerm.of(calibrated, *self._level, session, misfit, encoding)
        if isinstance(region, np.ndarray):
            region = Region.of_mask(self.start.grid, region)
        with session.exclusive() as workers:
            level = SingleLevel.of(
                calibrated, self.start, region, self._settings, misfit, encoding, workers
            )
        return ImageTerm.of(level, self.start, session, misfit, encoding)

    def predict(self, at: Point = None, shots: Shots = None) -> np.ndarray:
        """Return the traces."""
        return self.traces(at, shots)

    @property
    def cost(self) -> float:
        """The work of predicting every shot, in updates of a cell."""
        setup = self._grid.setup
        return float(setup.domain.grid.cells * setup.clock.steps * self.scan.shots)

    def traces(self, at: Point = None, shots: Shots = None) -> np.ndarray:
        """(shots, receivers, samples), as `simulate` gives them."""
        chosen = self.scan.chosen(shots)
        return self._shaped(chosen, self._map("traces", at, chosen.ravel().tolist(), list))

    def misfit(
        self,
        at: Point = None,
        shots: Shots = None,
        misfit: str | Callable[..., Any] = "least_squares",
    ) -> tuple[float, Any]:
        """The sum over the shots of the misfit to the scan's traces, and its gradient."""
        choice, period = MisfitChoice.of({"misfit": misfit}).misfit, self._grid.period
        function = misfit_for(choice).for_data(self._amplitude, period)
        values: list[float] = []

        def gradients(results: Iterator[tuple[float, Values]]) -> Iterator[Values]:
            for value, gradient in results:
                values.append(value)
                yield gradient

        tasks = self.scan.chosen(shots).ravel().tolist()
        total = self._map("misfit", at, tasks, lambda r: self._summed(gradients(r)), function)
        return sum(values), self._space.like(at, total)

    def linearised(self, change: Point, at: Point = None, shots: Shots = None) -> np.ndarray:
        """The Jacobian at a point times a change of the parameters: the change of the traces."""
        chosen, moved = self.scan.chosen(shots), self._grid.change(self._space.values(change, True))
        return self._shaped(
            chosen, self._map("linearised", at, chosen.ravel().tolist(), list, moved)
        )

    def adjoint(self, traces: np.ndarray, at: Point = None, shots: Shots = None) -> Any:
        """The Jacobian's transpose times traces. For dJ/dtraces, that is the gradient of J."""
        chosen, each = self.scan.chosen(shots), (len(self.scan.receivers), self.scan.axis.count)
        shape, traces = (*chosen.shape, *each), np.asarray(traces)
        if self.scan.traces is not None and traces.shape == shape and np.isnan(traces).any():
            recorded = np.array([self.scan.traces[shot] for shot in chosen.ravel().tolist()])
            traces = np.where(np.isnan(recorded.reshape(shape)), np.nan_to_num(traces), traces)
        rows = finite_array(traces, shape, "traces").reshape(-1, *each)
        tasks = list(zip(chosen.ravel().tolist(), rows))
        return self._space.like(at, self._map("adjoint", at, tasks, self._summed))

    def snapshots(self, at: Point = None, shot: int = 0, times: Any = None) -> Movie:
        """The pressure of one shot at the samples nearest to `times`, or all through the record."""
        axis, (grid, inner) = self.scan.axis, self._grid.interior
        if self.scan.chosen(shot).ndim:
            raise InputError(f"shot must be one number, not {shot!r}")
        samples = (
            evenly_spaced_indices(axis.count, _FRAMES) if times is None else self._samples(times)
        )
        if (need := 4.0 * len(samples) * grid.cells) > 0.5 * max(self._session.workers.memory()):
            raise InputError(f"{len(samples)} snapshots need {gigabytes(need)}: give fewer times")
        (frames,) = self._map("fields", at, [int(self.scan.chosen(shot))], list, (samples, inner))
        return Movie(grid, axis.times[samples], frames, self.medium(at), self.scan.elements)

    def values(self, at: Point = None) -> Values:
        """A point's parameters, by name."""
        return self._space.values(at)

    def vector(self, at: Point = None) -> np.ndarray:
        """A point's parameters, or a gradient, flat and end to end in their order."""
        return vector(self._space.values(at))

    def medium(self, at: Point = None) -> Medium:
        """The medium that a point stands for."""
        return self._grid.medium(self._space.values(at))

    def close(self) -> None:
        """Stops the workers, as leaving a `with` block does, and dropping the operator."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = ", ".join(self.parameters)
        return f"<Operator of {names}: {self._grid}, on {self._session.workers.description}>"

    def _point(self, at: Any) -> Values:
        return self.values(at)

    @cached_property
    def _calibrated(self) -> CalibratedScan:
        if not self._given.has_waves:
            raise InputError("the scan has no traces or spectra for a problem to explain")
        fastest = (self._settings.bounds or {}).get("sound_speed", (None, None))[1]
        centre = self._region.centre if isinstance(self._region, Region) else None
        with self._session.exclusive():
            calibrated = prepare(self._given, Processing(), fastest, centre)
        log_findings(findings(calibrated))
        for warning in verdict.before(calibrated):
            log.warning("%s", warning)
        return calibrated

    @cached_property
    def _mask(self) -> np.ndarray:
        if isinstance(self._region, Region):
            return self._region.mask(self.start.grid)
        return np.ones(self.start.grid.shape, bool) if self._region is None else self._region

    @cached_property
    def _grid(self) -> Discretisation:
        with self._session.exclusive() as workers:
            return Discretisation.of(self.scan, self.start, self._settings, self._mask, workers)

    @property
    def _space(self) -> Space:
        return self._grid.space

    @cached_property
    def _amplitude(self) -> float:
        """The root mean square of the scan's traces."""
        rows = (
            existing(self.scan.recorded, s)[1]
            for s in evenly_spaced_indices(self.scan.shots, 16).tolist()
        )
        values = np.concatenate([part.ravel() for part in rows], dtype=float)
        return float(np.sqrt(np.mean(values**2))) if values.size else 1.0

    def _samples(self, times: Any) -> np.ndarray:
        axis = self.scan.axis
        try:
            seconds = np.array([parse_quantity(t, "time") for t in np.ravel(times).tolist()])
        except ValueError as error:
            raise InputError(f"times: {error}") from None
        samples = np.round((seconds - axis.start) / axis.step)
        if not (samples.size and samples.min() >= 0 and samples.max() < axis.count):
            raise InputError(f"times must lie in the record, from {axis.start:g} to {axis.end:g} s")
        return samples.astype(int)

    def _shaped(self, chosen: np.ndarray, traces: list[np.ndarray]) -> np.ndarray:
        return np.reshape(traces, (*chosen.shape, *traces[0].shape))

    def _summed(self, gradients: Iterator[Values]) -> Values:
        total = next(gradients)
        for gradient in gradients:
            total = {name: total[name] + gradient[name] for name in total}
        return self._grid.gradient(total)

    def _map(
        self,
        action: str,
        at: Point,
        tasks: list[Any],
        gather: Callable[[Any], Any],
        argument: Any = None,
    ) -> Any:
        values, grid = self._space.values(at), self._grid
        pulses = np.atleast_2d(values.pop("pulse", grid.setup.scan.sent))
        with self._session.running(self._key, self._install) as workers:
            last = self._last
            if last is None or not all(map(np.array_equal, values.values(), last[0].values())):
                medium = grid.solved(values)
                self._last = last = values, medium, last[2] + 1 if last else 0
            return gather(workers.map(Request(action, *last[1:], pulses, argument), tasks))

    def _install(self, workers: Workers) -> None:
        grid, setup, scan = self._grid, self._grid.setup, self.scan
        near = NearField(setup.scan, band_of(setup.domain), setup.domain)
        parts = grid.cells, self.parameters, grid.strategy, near, scan.axis.count, scan.traces
        workers.install(OperatorJob(setup, *parts), grid.layout)


def _with_maps_of(parameters: Sequence[str], medium: Medium) -> Medium:
    """Return the medium with water's value for each parameter of which it has no map."""
    needed = {"absorption" if name == POWER else name for name in parameters} & {*PROPERTIES}
    return medium.with_maps({name: water_value(name, 0) for name in needed - medium.maps.keys()})
