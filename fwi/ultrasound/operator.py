"""The forward model of ultrasound: a scan's data, their derivative, and its transpose."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from fwi.acoustics.gradient.misfits import check_suits, misfit_for
from fwi.acoustics.operators.points import Point, Values, vector
from fwi.acoustics.operators.session import Session
from fwi.acoustics.operators.settings import MisfitChoice, OperatorSettings
from fwi.acoustics.operators.snapshots import movie_of
from fwi.calibration.preparation import CalibratedScan
from fwi.core.medium import Medium
from fwi.core.movie import Movie
from fwi.core.scan import Scan
from fwi.core.settings.compute import Compute
from fwi.parallel.workers import Workers
from fwi.solve.data_term import DataTerm
from fwi.solve.encodings import Encoding, Shot
from fwi.solve.misfits import Misfit
from fwi.solve.model import ForwardModel
from fwi.ultrasound.image_term import ImageTerm
from fwi.ultrasound.operator_inputs import Inputs
from fwi.ultrasound.plan import Plan
from fwi.ultrasound.settings import Settings
from fwi.ultrasound.single_level import SingleLevel
from fwi.ultrasound.wave_term import WaveTerm

Shots = int | Sequence[int] | slice | np.ndarray | None


class Operator(ForwardModel):
    """The data of a scan's shots, as a function F of the sound speed and other parameters.

    F solves the wave equation for each shot, and samples the pressure p at the receivers:

        (1 / c^2) d2p/dt2 - rho div(grad(p) / rho) + losses = s(t) delta(x - x_emitter)

    Here c is the sound speed, rho the density and s the pulse. The methods give F in the scan's
    whole band, with the exact derivatives of the discrete solver. A `Problem` instead compares
    calibrated data in a band in which the medium skips no cycle, as a level of `invert` does.

    In every method, the point `at` is a `Medium` on the operator's grid, a dictionary of some
    parameters, one array of them all, or None for their first values. Speed is in m/s, density in
    kg/m^3 and absorption in dB/(MHz^y cm). A gradient is an array if the point is one, and else a
    dictionary. `shots` indexes the scan's shots: a number, a list, a slice, or None for all.

    Args:
        scan: A `Scan` or a scan file, of traces or spectra. It may be raw.
        medium: A `Medium` or an image file. It gives the grid, the parameters' first values, and
            every property that is not a parameter. Outside its grid is water.
        compute: The device, threads, workers and memory, as a `Compute` or its keys.
        keys: The keys of docs/operator.md, such as `parameters`, `region` and `bounds`.

    Attributes:
        parameters: The names of the parameters, in their order.
        start: The medium.

    Example:
        operator = fwi.Operator(scan, fwi.Medium.water(grid))
        value, gradient = operator.misfit(shots=0)
        optimiser = fwi.optimisers.StochasticLbfgs(fwi.Problem(operator))
    """

    def __init__(
        self, scan: Scan | Any, medium: Medium | Any, compute: Any = None, **keys: Any
    ) -> None:
        self._use(Inputs.checked(scan, medium, Compute.of(compute), keys))

    @classmethod
    def on_level(
        cls, calibrated: CalibratedScan, settings: Settings, plan: Plan, workers: Workers
    ) -> Self:
        """Return the operator of one of `invert`'s levels.

        Args:
            calibrated: The scan, with the instrument as it is now known.
            settings: The settings of the inversion.
            plan: The level's plan, which a `Problem` on this operator follows.
            workers: The run's workers, which closing the operator leaves running.
        """
        operator, start = cls.__new__(cls), plan.unknowns.background
        keys = OperatorSettings(parameters=plan.level.parameters, spacing=plan.level.spacing)
        inputs = Inputs(calibrated.scan, start, plan.unknowns.region, keys, Session(workers))
        inputs.calibrated = calibrated
        operator._use(inputs, (settings, plan))
        return operator

    def _use(self, inputs: Inputs, level: tuple[Settings, Plan] | None = None) -> None:
        self._inputs, self._level = inputs, level
        self.parameters, self.start = inputs.parameters, inputs.medium

    @property
    def scan(self) -> Scan:
        """The scan that the methods predict. One that is not ideal is calibrated on first use."""
        return self._inputs.scan

    @property
    def cost(self) -> float:
        """The work of predicting every shot, in updates of a cell."""
        job = self._inputs.simulator().job
        return float(job.cells * job.setup.clock.steps * self.scan.shots)

    def traces(self, at: Point = None, shots: Shots = None) -> np.ndarray:
        """Solve for the data F(at), as `simulate` gives them.

        Args:
            at: The parameters' values.
            shots: The shots to solve.

        Returns:
            The traces, with the axes (shot, receiver, sample), or else the complex spectra. A
            single number for `shots` leaves no axis for them.
        """
        return self.scan.readout.as_recorded(self.predict(at, shots))

    def predict(self, at: Point = None, shots: Shots = None) -> np.ndarray:
        """Solve for the data as real values, which is the form that every forward model has.

        Args:
            at: The parameters' values.
            shots: The shots to solve.

        Returns:
            What `traces` returns, but a spectrum is its real parts and then its imaginary parts.
        """
        (simulator, values), chosen = self._inputs.at(at), self.scan.chosen(shots)
        found = simulator.each("predict", values, _single(chosen))
        return found.reshape(*chosen.shape, *found.shape[1:])

    def misfit(
        self,
        at: Point = None,
        shots: Shots = None,
        misfit: str | Callable[..., Any] = "least_squares",
    ) -> tuple[float, Any]:
        """Compare F(at) with the scan's data d, by default as |F(at) - d|^2 / 2.

        Missing traces do not count, and nor does a receiver on its own emitter.

        Args:
            at: The parameters' values.
            shots: The shots whose misfits are summed.
            misfit: The name of a misfit, one of `fwi.misfits`, or a function of the same form.

        Returns:
            The misfit, and its gradient by the parameters.
        """
        measure = misfit_for(MisfitChoice.of({"misfit": misfit}).misfit)
        check_suits(measure, self.scan)
        (simulator, values), tasks = self._inputs.at(at), _single(self.scan.chosen(shots))
        measure = measure.for_data(self._inputs.amplitude, simulator.period)
        value, gradient = simulator.total("gradient", values, tasks, measure)
        return value, simulator.space.like(at, self._own(gradient))

    def linearised(self, change: Point, at: Point = None, shots: Shots = None) -> np.ndarray:
        """Apply the Jacobian J = dF/d(parameters) to a change, by Born's approximation.

        Args:
            change: The change of the parameters, as an array or a dictionary. What a dictionary
                leaves out is zero.
            at: The point at which J is taken.
            shots: The shots to solve.

        Returns:
            The change of the data, in the form that `predict` returns.
        """
        (simulator, values), chosen = self._inputs.at(at), self.scan.chosen(shots)
        moved = simulator.change(self._inputs.space().values(change, is_change=True))
        found = simulator.each("linearised", values, _single(chosen), moved)
        return found.reshape(*chosen.shape, *found.shape[1:])

    def adjoint(self, traces: np.ndarray, at: Point = None, shots: Shots = None) -> Any:
        """Apply the Jacobian's transpose, so that <J a, traces> = <a, adjoint(traces)>.

        Args:
            traces: An array in the form that `traces` or `predict` returns, or a flat one. NaN
                counts as zero where the scan's own trace is missing.
            at: The point at which J is taken.
            shots: The shots to which the array belongs.

        Returns:
            A gradient by the parameters. If `traces` is the derivative of some function by the
            data, it is that function's gradient.
        """
        (simulator, values), chosen = self._inputs.at(at), self.scan.chosen(shots)
        tasks = list(zip(_single(chosen), simulator.weights(traces, chosen)))
        (gradient,) = simulator.total("adjoint", values, tasks)
        return simulator.space.like(at, self._own(gradient))

    def snapshots(self, at: Point = None, shot: int = 0, times: Any = None) -> Movie:
        """Solve for the pressure of one shot all over the grid.

        Args:
            at: The parameters' values.
            shot: The number of the shot.
            times: The times of the frames, in s or with units. Each is moved to the nearest sample.
                By default, up to 60 frames span the record.

        Returns:
            The frames, which can be drawn and saved.
        """
        simulator, values = self._inputs.at(at, is_whole=True)
        return movie_of(simulator, values, shot, times)

    def data_term(self, misfit: Misfit, encoding: Encoding) -> DataTerm:
        """Set up the misfit of the calibrated data as a function of scaled unknowns.

        A `Problem` calls this. It takes a few solves, to find the band that is safe.

        Args:
            misfit: The measure of the difference between predicted and observed data.
            encoding: The way in which each evaluation's shots are drawn.
        """
        inputs = self._inputs
        if self._level:
            return WaveTerm.of(inputs.calibrated, *self._level, inputs.session, misfit, encoding)
        check_suits(misfit, inputs.given)
        level = SingleLevel.of(inputs, misfit, encoding)
        inputs.added = tuple(name for name in level.level.parameters if name not in self.parameters)
        return ImageTerm.of(level, inputs.medium, inputs.session, misfit, encoding)

    def values(self, at: Point = None) -> Values:
        """Return the parameters of the point `at`, by name."""
        return self._own(self._inputs.space(at).values(at))

    def vector(self, at: Point = None) -> np.ndarray:
        """Return the parameters of a point or a gradient `at`, flat and end to end."""
        return vector(self.values(at))

    def medium(self, at: Point = None) -> Medium:
        """Return the medium that the point `at` stands for."""
        space = self._inputs.space(at)
        return space.image(space.values(at))

    def close(self) -> None:
        """Stop the workers, as leaving a `with` block does, and dropping the operator."""
        self._inputs.session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Operator of {', '.join(self.parameters)}: {self._inputs}>"

    def _point(self, at: Any) -> Values:
        return self.values(at)

    def _own(self, values: Values) -> Values:
        return {name: values[name] for name in self.parameters}


def _single(chosen: np.ndarray) -> list[Shot]:
    return [Shot.single(shot) for shot in chosen.ravel().tolist()]
