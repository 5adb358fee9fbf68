"""Jia's full-space method (section 4.3), on the upwind scheme.

One Krylov method solves for the changes of the radiance u, of the coefficients x and of the
adjoint v together, so that no equation of transfer is solved inside it:

    A u - E x = 0,        A v - Q^T Q u = 0,        R x + E^T v = -gradient.

E x is what a change of the coefficients emits, Q reads the weighted data, and R is the penalty's
Hessian. The terms with the old adjoint are left out, as in Gauss-Newton. The preconditioner is that
of equation 4.25, with the ILU in the place of A's inverse, and diffusion theory's Hessian for x.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from fwi.light.baselines.line_search_free import LineSearchFree
from fwi.light.propagation.space import Field
from fwi.solve.lbfgs import CurvaturePairs

_KRYLOV_ITERATIONS = 150


class FullSpace(LineSearchFree):
    """Gauss-Newton whose direction comes from one Krylov method on all three equations."""

    ITERATIONS, SOLVES = 6, 25.0

    def _direction(
        self,
        gradient: np.ndarray,
        pairs: CurvaturePairs,
        hessian: sparse.csc_matrix,
        variance: float,
    ) -> np.ndarray:
        at, count = self.at, len(gradient)
        # Levenberg and Marquardt's damping: what is not yet explained counts as noise.
        damped = max(float(np.mean(at.residual**2)), variance)
        hessian = hessian * (damped / variance)
        lights: list[Any] = at.solutions
        space = lights[0].model.space
        shape = (
            2,
            len(lights),
            len(space.ordinates.weights),
            space.count,
            lights[0].readings.shape[0],
        )

        def each(name: str, fields: Any) -> np.ndarray:
            return np.array([getattr(x.system, name)(field) for x, field in zip(lights, fields)])

        def emitted(x: np.ndarray) -> np.ndarray:
            loads = (light.loads_of(at.change_of(x)) for light in lights)
            return np.array([space.spread(load) + angular for load, angular, _ in loads])

        def adjoint_source(u: np.ndarray) -> np.ndarray:
            rows = at.rows_of([(x.model.readout @ space.state(own)).T for x, own in zip(lights, u)])
            return np.array(
                [space.spread(x.adjoint_load(w)) for x, w in zip(lights, at.weights_of(rows))]
            )

        def felt(v: np.ndarray) -> np.ndarray:
            fields = (Field(space.state(own), own) for own in v)
            return at.at_points([x.gradient_of(f, 0 * x.readings) for x, f in zip(lights, fields)])

        # The blocks' own scales, from a step downhill. The thesis leaves them at one.
        probe = -gradient / np.abs(gradient).max()
        u_size = np.linalg.norm(u := each("roughly_solved", emitted(probe)))
        sizes = np.array(
            [u_size, np.linalg.norm(each("roughly_solved", adjoint_source(u)))]
        ) / np.linalg.norm(probe)
        sizes = sizes.reshape(2, 1, 1, 1, 1)
        inverse = self.term.theory.inverse(hessian, damped)

        def solved(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
            """Apply the preconditioner to the three equations' right-hand sides."""
            u = each("roughly_solved", a)
            x = inverse(c - felt(each("roughly_solved", b + adjoint_source(u))))
            u = u + each("roughly_solved", emitted(x))
            fields = np.array([u, each("roughly_solved", b + adjoint_source(u))]) / sizes
            return np.concatenate([x, fields.ravel().view(float)])

        def operator(flat: np.ndarray) -> np.ndarray:
            x, (u, v) = flat[:count], flat[count:].copy().view(complex).reshape(shape) * sizes
            sides = each("operator", u) - emitted(x), each("operator", v) - adjoint_source(u)
            return solved(*sides, hessian @ x + felt(v))

        none = np.zeros(shape[1:], complex)
        right = solved(none, none, -gradient)
        system = LinearOperator((len(right),) * 2, operator, dtype=float)
        return gmres(system, right, rtol=1e-3, restart=_KRYLOV_ITERATIONS, maxiter=1)[0][:count]
