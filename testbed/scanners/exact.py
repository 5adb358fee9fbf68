"""The wave that a fluid disc or ball scatters, as a series. It shares nothing with the solver."""

from dataclasses import dataclass

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Body:
    """Of water's density, so that it differs in speed alone."""

    centre: tuple[float, ...]
    radius: float
    speed: float


@dataclass(frozen=True, eq=False)
class Faces:
    """Points (elements, points, d), and the weights that average over them."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, normals: np.ndarray, size: float) -> "Faces":
        """Lines of this length in 2D, and discs of this diameter in 3D."""
        if not size:
            return cls(places[:, None], np.ones(1))
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        if places.shape[1] == 2:
            nodes, weights = np.polynomial.legendre.leggauss(4)
            along = normals[:, None, ::-1] * [-1, 1]
            return cls(places[:, None] + size / 2 * nodes[:, None] * along, weights / 2)
        # The centre and a hexagon integrate a disc exactly up to the fifth degree.
        one = np.cross(normals, [0.3, 0.5, 0.81])
        one /= np.linalg.norm(one, axis=1, keepdims=True)
        angles = np.pi / 3 * np.arange(6)[:, None]
        rim = np.cos(angles) * one[:, None] + np.sin(angles) * np.cross(normals, one)[:, None]
        offsets = np.pad(size / 2 * np.sqrt(2 / 3) * rim, [(0, 0), (1, 0), (0, 0)])
        return cls(places[:, None] + offsets, np.array([1 / 4, *[1 / 8] * 6]))


def transfer(
    emitters: Faces, receivers: Faces, frequencies: np.ndarray, water: float, body: Body | None
) -> np.ndarray:
    """(emitters, receivers, frequencies), with NumPy's sign."""
    ends = emitters.points[:, None, :, None], receivers.points[None, :, None]
    apart = np.maximum(np.linalg.norm(ends[0] - ends[1], axis=-1), 2e-4)
    weights, is_flat = np.outer(emitters.weights, receivers.weights), ends[0].shape[-1] == 2
    result = np.zeros((*apart.shape[:2], len(frequencies)), complex)
    for index, k in enumerate(2 * np.pi * frequencies / water):
        if is_flat:
            direct = -(special.y0(k * apart) + 1j * special.j0(k * apart)) / 4
        else:
            direct = np.exp(-1j * k * apart) / (4 * np.pi * apart)
        result[..., index] = (direct * weights).sum(axis=(2, 3))
        if body:
            scattered = _by_disc if is_flat else _by_ball
            result[..., index] += scattered(emitters, receivers, k, water / body.speed, body)
    return result


def _outgoing(orders: int, x: np.ndarray, half: float = 0.0) -> np.ndarray:
    """Hankel functions (..., orders) of the second kind, by their upward recurrence."""
    values = [special.hankel2(half, x), special.hankel2(1 + half, x)]
    for order in range(1, orders - 1):
        values.append(2 * (order + half) / x * values[-1] - values[-2])
    return np.stack(values, axis=-1)


def _coefficients(orders: np.ndarray, x: float, index: float, half: float) -> np.ndarray:
    """Pressure and its slope are continuous at the surface. `half` is 1/2 for a ball."""

    def value_and_slope(function, derivative, z):
        value = function(orders + half, z)
        return value, derivative(orders + half, z) - half * value / z

    regular, regular_slope = value_and_slope(special.jv, special.jvp, x)
    outgoing, outgoing_slope = value_and_slope(special.hankel2, special.h2vp, x)
    inner, inner_slope = value_and_slope(special.jv, special.jvp, index * x)
    top = index * inner_slope * regular - inner * regular_slope
    return top / (inner * outgoing_slope - index * inner_slope * outgoing)


def _by_disc(emitters: Faces, receivers: Faces, k: float, index: float, body: Body) -> np.ndarray:
    orders = np.arange(int(max(index, 1) * k * body.radius) + 9)
    strength = _coefficients(orders, k * body.radius, index, 0) * np.where(orders, 2, 1)

    def harmonics(faces: Faces) -> np.ndarray:
        offsets = (faces.points - body.centre) @ [1, 1j]
        radial, angles = _outgoing(len(orders), k * np.abs(offsets)), np.angle(offsets)[..., None]
        both = np.concatenate([radial * f(orders * angles) for f in (np.cos, np.sin)], axis=-1)
        return np.einsum("epn,p->en", both, faces.weights)

    return -0.25j * (harmonics(emitters) * np.tile(strength, 2)) @ harmonics(receivers).T


def _by_ball(emitters: Faces, receivers: Faces, k: float, index: float, body: Body) -> np.ndarray:
    orders = np.arange(int(max(index, 1) * k * body.radius) + 7)
    strength = _coefficients(orders, k * body.radius, index, 0.5) * (2 * orders + 1)
    radial, directions = [], []
    for faces in (emitters, receivers):
        offsets = faces.points - body.centre
        x = k * np.linalg.norm(offsets, axis=-1)
        spherical = _outgoing(len(orders), x, 0.5) * np.sqrt(np.pi / (2 * x))[..., None]
        radial.append(spherical * faces.weights[:, None])
        directions.append(k * offsets / x[..., None])
    cosines = np.einsum("epd,rqd->eprq", *directions)
    legendre = np.polynomial.legendre.legvander(cosines, len(orders) - 1)
    total = np.einsum("eprqn,epn,rqn->er", legendre, radial[0] * strength, radial[1])
    return -1j * k / (4 * np.pi) * total
