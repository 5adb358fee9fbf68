"""BiCGStab for several right-hand sides, which are the columns of an array."""

from collections.abc import Callable

import numpy as np

from fwi.errors import RunError

Operator = Callable[[np.ndarray], np.ndarray]
_MOST_ITERATIONS = 1500


def _over(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b != 0)


def _unconverged() -> RunError:
    return RunError(
        f"the light did not converge in {_MOST_ITERATIONS} iterations. Check the optical "
        "coefficients and their unit, and that the mesh has no very flat cells"
    )


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each column of one with that of the other. BLAS gives all pairs faster."""
    kind = a.real.dtype
    pairs = (a.view(kind).T @ b.view(kind)).astype(float)
    real, imaginary = pairs[::2, ::2] + pairs[1::2, 1::2], pairs[::2, 1::2] - pairs[1::2, ::2]
    return (np.diag(real) + 1j * np.diag(imaginary)).astype(a.dtype)


def bicgstab(operator: Operator, right: np.ndarray, enough: np.ndarray) -> np.ndarray:
    """Each column by itself, from zero, until its residual's norm is at most `enough`."""
    x, r, p, shadow = np.zeros_like(right), right.copy(), right.copy(), right
    rho = _dots(shadow, r)
    for _ in range(_MOST_ITERATIONS):
        if not (is_open := np.sqrt(_dots(r, r).real) > enough).any():
            return x
        v = operator(p)
        alpha = _over(rho, _dots(shadow, v)) * is_open
        x += alpha * p
        r -= alpha * v
        if not (np.sqrt(_dots(r, r).real) > enough).any():
            return x
        t = operator(r)
        omega = _over(_dots(t, r), _dots(t, t)) * is_open
        x += omega * r
        r -= omega * t
        rho, before = _dots(shadow, r), rho
        p -= omega * v
        p *= _over(rho * alpha, before * omega)
        p += r
    raise _unconverged()


def block_bicgstab(operator: Operator, right: np.ndarray, enough: np.ndarray) -> np.ndarray:
    """Algorithm 3.4 of Jia: all columns share one Krylov space.

    The search directions are kept orthonormal, or they would collapse onto the slowest mode.
    """
    x, r = np.zeros_like(right), right.copy()
    p = np.linalg.qr(r)[0]
    shadow = p.conj().T
    for _ in range(_MOST_ITERATIONS):
        if (np.linalg.norm(r, axis=0) <= enough).all():
            return x
        s = operator(p)
        inverse = np.linalg.pinv(shadow @ s)
        alpha = inverse @ (shadow @ r)
        r -= s @ alpha
        t = operator(r)
        eta = np.vdot(t, r) / (np.vdot(t, t) or 1)
        x += p @ alpha + eta * r
        r -= eta * t
        p = _orthonormal(r - (p - eta * s) @ (inverse @ (shadow @ t)))
    raise _unconverged()


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    sizes, axes = np.linalg.eigh(columns.conj().T @ columns)
    return columns @ (axes / np.sqrt(np.maximum(sizes, 1e-14 * sizes.max()) + 1e-300))
