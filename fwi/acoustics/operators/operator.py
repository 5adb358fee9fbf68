"""The forward map, its derivative and that derivative's adjoint."""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from fwi.acoustics.gradient.misfits import misfit_for
from fwi.acoustics.operators.discretisation import Discretisation
from fwi.acoustics.operators.job import OperatorJob, Request
from fwi.acoustics.operators.points import Point, Values, vector
from fwi.acoustics.operators.settings import MisfitChoice, OperatorSettings
from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.acoustics.simulation.near_field import NearField
from fwi.acoustics.simulation.setup import band_of
from fwi.core.medium import Medium
from fwi.core.movie import Movie
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.core.settings.units import parse_quantity
from fwi.core.traces import existing
from fwi.errors import InputError
from fwi.io.foreign_media import load_medium
from fwi.io.foreign_scans import load_scan
from fwi.parallel.opening import started_workers
from fwi.parallel.resources import gigabytes

Shots = int | Sequence[int] | slice | np.ndarray | None
_FRAMES = 60


class Operator:
    """The traces of a scan's shots, as a function of some parameters.

    `medium` gives the grid, the parameters' first values, and all that is not a parameter.
    docs/operator.md lists the keys. A point `at` is a medium on that grid, a dictionary of
    parameters, or one array of them all. Gradients come back as an array if the point was one,
    and else as a dictionary. `shots` is an index into the scan's shots.
    """

    def __init__(
        self, scan: Scan | Any, medium: Medium | Any, compute: Any = None, **keys: Any
    ) -> None:
        self.scan, self._stack = load_scan(scan), ExitStack()
        medium = medium if isinstance(medium, Medium) else load_medium(medium)
        mask = keys.pop("region") if isinstance(keys.get("region"), np.ndarray) else None
        settings = OperatorSettings(**keys)
        if self.scan.pulse is None or self.scan.carrier or self.scan.time_gain is not None:
            raise InputError(
                "an operator needs a scan in time with its pulse, and with no carrier or time "
                "gain. `fwi.calibrate(scan).scan` is one, unless the scan is of spectra"
            )
        self._close = weakref.finalize(self, self._stack.close)
        self._workers = self._stack.enter_context(started_workers(Compute.of(compute)))
        self._grid = Discretisation.of(self.scan, medium, settings, mask, self._workers)
        self._space, self.parameters = self._grid.space, settings.parameters
        self._lock, self._pools = threading.Lock(), ThreadpoolController()
        self._last: tuple[Values, Medium, int] | None = None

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
        if (need := 4.0 * len(samples) * grid.cells) > 0.5 * max(self._workers.memory()):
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
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        names = ", ".join(self.parameters)
        return f"<Operator of {names}: {self._grid}, on {self._workers.description}>"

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
        if not self._close.alive:
            raise InputError("the operator has been closed")
        values, grid = self._space.values(at), self._grid
        pulses = np.atleast_2d(values.pop("pulse", grid.setup.scan.sent))
        # BLAS threads would compete with the solver's.
        with self._lock, self._pools.limit(limits=1, user_api="blas"):
            last = self._last
            if last is None or not all(map(np.array_equal, values.values(), last[0].values())):
                medium = grid.solved(values)
                if last is None:
                    self._install()
                self._last = last = values, medium, last[2] + 1 if last else 0
            return gather(self._workers.map(Request(action, *last[1:], pulses, argument), tasks))

    def _install(self) -> None:
        grid, setup, scan = self._grid, self._grid.setup, self.scan
        near = NearField(setup.scan, band_of(setup.domain), setup.domain)
        parts = grid.cells, self.parameters, grid.strategy, near, scan.axis.count, scan.traces
        self._workers.install(OperatorJob(setup, *parts), grid.layout)
