"""Priors say which images are likely before the data are seen. They add, and scale."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pywt
from scipy import sparse

from fwi.backend.threads import thread_map
from fwi.core.returned import value_and_slope
from fwi.errors import InputError, under
from fwi.solve.curvature import probed_hessian
from fwi.solve.differences import gradient, gradient_transpose
from fwi.solve.geometry import WHOLE_IMAGE, Geometry
from fwi.solve.sums import Summand
from fwi.solve.unknowns import Map, Unknowns


class Prior(Summand):
    """A prior is the negative logarithm of an image's probability, up to a constant.

    To write your own, define `__call__(image)`, which returns that value and its gradient by the
    image. For ultrasound the image is a `Medium`, and the gradient is an array by the sound speed
    or a dictionary of arrays. For photoacoustics and light it is an `OpticalImage`, and an array
    is by the first map that is inverted. A plain function of that form can be added to a prior
    too. A `Problem` weighs the prior against the data, so it needs no scaling for their amplitude.
    A prior must keep no state, since a run knows it again by its code and its attributes.

    Example:
        prior = fwi.priors.SmoothedTotalVariation() + 0.1 * Mine()
    """

    def __call__(self, image: Any) -> tuple[float, Any]:
        """Return the prior's value for an image, and its gradient by the image."""
        raise InputError(f"{type(self).__name__} has no gradient: it must define __call__(image)")

    def on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value at a problem's vector `x`, and the gradient by `x`."""
        result = self(deepcopy(unknowns.image(x)))  # a user's code may write to the image
        with under("regulariser"):
            value, by_image = value_and_slope(result)
            return value, unknowns.gradient(x, by_image)

    def hessians_on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> list[sparse.csr_matrix]:
        """Return a sparse guess at each map's block of the Hessian, for Newton methods."""
        return [
            probed_hessian(lambda point: self.on_unknowns(unknowns, point)[1], x, part)
            for part in unknowns.maps.values()
        ]

    @property
    def is_proximal(self) -> bool:
        """Whether a term has no gradient, so that only a proximal method can minimise it."""
        return any(isinstance(term, ProximalPrior) for _, term in self.terms)

    @classmethod
    def of(cls, given: Any) -> "Prior":
        """Return a prior as it is, or make one of a function `(image) -> (value, gradient)`."""
        if isinstance(given, Prior):
            return given
        cls._check(given, Prior, "fwi.priors.SmoothedTotalVariation()")
        return _FunctionPrior(given)

    @classmethod
    def _sum(cls, terms: tuple[tuple[float, Any], ...]) -> "Prior":
        if sum(isinstance(term, ProximalPrior) for _, term in terms) > 1:
            raise InputError(
                "a sum can hold only one prior that has no gradient, since the proximal operators "
                "of two do not give that of their sum. Use SmoothedTotalVariation for one of them"
            )
        return _Sum(terms)


@dataclass(frozen=True)
class _FunctionPrior(Prior):
    function: Callable[[Any], tuple[float, Any]]

    def __call__(self, image: Any) -> tuple[float, Any]:
        return self.function(image)


@dataclass(frozen=True)
class _Sum(Prior):
    parts: tuple[tuple[float, Prior], ...]

    @property
    def terms(self) -> tuple[tuple[float, Prior], ...]:
        return self.parts

    def __call__(self, image: Any) -> tuple[float, Any]:
        total, slopes = 0.0, dict[str, Any]()
        for weight, term in self.parts:
            value, slope = value_and_slope(term(image))
            total += weight * value
            for name, part in (slope if isinstance(slope, dict) else {None: slope}).items():
                name = name or next(iter(getattr(image, "maps", [""])))
                slopes[name] = slopes.get(name, 0) + weight * np.asarray(part)
        return total, slopes.get("", slopes)


class MapPrior(Prior):
    """A smooth prior that treats each inverted map alike, on a grid or on a mesh.

    To write your own, define `value_and_gradient(values, geometry)`. In a problem, the values are
    the scaled unknowns of one map, and the result is divided by that map's usual slope.
    """

    def value_and_gradient(
        self, values: np.ndarray, geometry: Geometry = WHOLE_IMAGE
    ) -> tuple[float, np.ndarray]:
        """Return the value for one map, and its gradient by the map's values."""
        raise InputError(f"{type(self).__name__} must define value_and_gradient(values, geometry)")

    def __call__(self, image: Any) -> tuple[float, Any]:
        """Return the value and the gradient for an array, or for an image's maps as they are."""
        if not hasattr(image, "maps"):
            return self.value_and_gradient(np.asarray(image, float))
        found = {name: self(values) for name, values in image.maps.items()}
        return sum(value for value, _ in found.values()), {n: g for n, (_, g) in found.items()}

    def on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> tuple[float, np.ndarray]:
        total, by_x = 0.0, np.zeros_like(x)
        for part in unknowns.maps.values():
            value, slope = self.value_and_gradient(x[part.block] / part.unit, part.geometry)
            total += value / part.usual_slope
            by_x[part.block] = slope / (part.unit * part.usual_slope)
        return total, by_x


class ProximalPrior(Prior):
    """A prior that treats each inverted map alike, and has a proximal operator but no gradient.

    To write your own, define `value(image)` and `prox(image, step)` for an array. The maps of a
    mesh are sampled on a grid for it.
    """

    def value(self, image: np.ndarray) -> float:
        """Return the value for one map."""
        raise InputError(f"{type(self).__name__} must define value(image)")

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        """Return argmin_u |u - image|^2 / 2 + step value(u)."""
        raise InputError(f"{type(self).__name__} must define prox(image, step)")

    def value_on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> float:
        """Return the value at a problem's vector."""
        return sum(
            self.value(part.geometry.embed(x[part.block] / part.unit)) / part.usual_slope
            for part in unknowns.maps.values()
        )

    def prox_on_unknowns(self, unknowns: Unknowns, x: np.ndarray, step: float) -> np.ndarray:
        """Apply the proximal operator to a problem's vector."""
        result = x.copy()

        def apply(part: Map) -> None:
            own_step = step / (part.usual_slope * part.unit**2)
            # In the prior's unit single precision will do, and it is twice as fast.
            values = (x[part.block] / part.unit).astype(np.float32, copy=False)
            moved = part.geometry.filtered(values, lambda image: self.prox(image, own_step))
            result[part.block] = part.unit * moved

        thread_map(apply, unknowns.maps.values())
        return result


@dataclass(frozen=True)
class SmoothedTotalVariation(MapPrior):
    """Total variation with its corner rounded, which favours flat tissues with sharp edges.

        value = sum over the cells of sqrt(|grad u|^2 + softness^2) - softness

    Args:
        softness: The slope below which the value is quadratic. For sound speed it is in m/s per
            cell, and other maps are scaled to match.
    """

    softness: float = 2.0

    def __post_init__(self) -> None:
        if not (isinstance(self.softness, Real) and 0 < float(self.softness) < np.inf):
            raise InputError(f"softness must be a number above zero, not {self.softness!r}")

    def value_and_gradient(
        self, values: np.ndarray, geometry: Geometry = WHOLE_IMAGE
    ) -> tuple[float, np.ndarray]:
        slopes = geometry.slopes(values)
        length = self.lengths(slopes)
        value = (geometry.sizes * (length - self.softness)).sum(dtype=float)
        return float(value), geometry.transpose(slopes * (geometry.sizes / length))

    def lengths(self, slopes: np.ndarray) -> np.ndarray:
        """Return sqrt(|grad u|^2 + softness^2) in each cell. Its inverse is the diffusivity."""
        return np.sqrt((slopes**2).sum(axis=0) + self.softness**2)

    def lagged_hessian(self, values: np.ndarray, geometry: Geometry) -> sparse.csr_matrix:
        """Return the Hessian with the diffusivity held fixed: D^T diag(sizes / lengths) D.

        D takes the map's slopes. The product of this matrix with the values is the gradient.
        """
        slopes, matrix = geometry.slopes(values), geometry.slope_matrix
        weights = np.broadcast_to(geometry.sizes / self.lengths(slopes), slopes.shape)
        return (matrix.T @ (sparse.diags(weights.ravel()) @ matrix)).tocsr()

    def hessians_on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> list[sparse.csr_matrix]:
        return [
            self.lagged_hessian(x[part.block] / part.unit, part.geometry)
            / (part.unit**2 * part.usual_slope)
            for part in unknowns.maps.values()
        ]


@dataclass(frozen=True)
class TotalVariation(ProximalPrior):
    """Exact total variation, whose value is the sum over the cells of |grad u|.

    Its proximal operator is the fast gradient projection of Beck and Teboulle (2009).

    Args:
        iterations: The number of that method's steps.
    """

    iterations: int = 40

    def value(self, image: np.ndarray) -> float:
        return float(np.linalg.norm(gradient(image), axis=0).sum(dtype=float))

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        if step <= 0:
            return image
        dual = ahead = np.zeros((image.ndim, *image.shape), image.dtype)
        momentum = 1.0
        for _ in range(self.iterations):
            moved = ahead + gradient(image - gradient_transpose(ahead)) / (4 * image.ndim)
            moved *= step / np.maximum(np.linalg.norm(moved, axis=0), step)
            previous, momentum = momentum, 0.5 + (0.25 + momentum**2) ** 0.5
            dual, ahead = moved, moved + (previous - 1) / momentum * (moved - dual)
        return image - gradient_transpose(dual)


@dataclass(frozen=True)
class WaveletL1(ProximalPrior):
    """The sum of the magnitudes of an orthogonal wavelet transform's details.

    An image is first padded with zeros until its sides are multiples of 2^levels.

    Args:
        wavelet: The name of an orthogonal wavelet of PyWavelets.
        levels: The number of times that the image is halved.
    """

    wavelet: str = "db2"
    levels: int = 3

    def __post_init__(self) -> None:
        is_known = self.wavelet in pywt.wavelist(kind="discrete")
        if not (is_known and pywt.Wavelet(self.wavelet).orthogonal):
            raise InputError(f"{self.wavelet!r} is no orthogonal wavelet, as 'haar' and 'db2' are")

    def value(self, image: np.ndarray) -> float:
        _, details = self._analyse(image)
        return float(sum(np.abs(band).sum() for level in details for band in level.values()))

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        coarse, details = self._analyse(image)
        for level in reversed(details):
            shrunk = {key: band - np.clip(band, -step, step) for key, band in level.items()}
            coarse = pywt.idwtn({"a" * image.ndim: coarse, **shrunk}, self.wavelet, "periodization")
        return coarse[tuple(map(slice, image.shape))]

    def _analyse(self, image: np.ndarray) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
        image, details = np.pad(image, [(0, -n % 2**self.levels) for n in image.shape]), []
        for _ in range(self.levels):
            details.append(pywt.dwtn(image, self.wavelet, "periodization"))
            image = details[-1].pop("a" * image.ndim)
        return image, details
