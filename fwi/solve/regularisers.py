"""Penalties on an image. A smooth one has a gradient; the others have a proximal operator."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pywt

from fwi.solve.differences import gradient, gradient_transpose

_SAMPLES_PER_CELL = 10


@runtime_checkable
class Smooth(Protocol):
    def value_and_gradient(self, image: np.ndarray) -> tuple[float, np.ndarray]: ...


@runtime_checkable
class Proximable(Protocol):
    def value(self, image: np.ndarray) -> float: ...

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        """argmin_u |u - image|^2 / 2 + step value(u)."""


Regulariser = Smooth | Proximable


@dataclass(frozen=True)
class SmoothedTotalVariation:
    """sum sqrt(|grad u|^2 + softness^2) - softness: quadratic for slopes below `softness`."""

    softness: float = 1.0

    def value_and_gradient(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = gradient(image)
        length = np.sqrt((slopes**2).sum(axis=0) + self.softness**2)
        return float((length - self.softness).sum(dtype=float)), gradient_transpose(slopes / length)


@dataclass(frozen=True)
class TotalVariation:
    """sum |grad u|. Its prox is the fast gradient projection of Beck and Teboulle (2009)."""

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
class WaveletL1:
    """The l1 norm of an orthogonal wavelet transform's details.

    Each side of the image must be a multiple of 2^levels, or the transform is not orthogonal.
    """

    wavelet: str = "db2"
    levels: int = 3

    def value(self, image: np.ndarray) -> float:
        _, details = self._analyse(image)
        return float(sum(np.abs(band).sum() for level in details for band in level.values()))

    def prox(self, image: np.ndarray, step: float) -> np.ndarray:
        coarse, details = self._analyse(image)
        for level in reversed(details):
            shrunk = {key: band - np.clip(band, -step, step) for key, band in level.items()}
            coarse = pywt.idwtn({"a" * image.ndim: coarse, **shrunk}, self.wavelet, "periodization")
        return coarse

    def _analyse(self, image: np.ndarray) -> tuple[np.ndarray, list[dict[str, np.ndarray]]]:
        details = []
        for _ in range(self.levels):
            details.append(pywt.dwtn(image, self.wavelet, "periodization"))
            image = details[-1].pop("a" * image.ndim)
        return image, details


def residual_variance(residual: np.ndarray, cells: int) -> float:
    """The mean square residual, for weighing a penalty on an image of this many cells.

    With few samples a cell, that weight would make a flat image and a large residual the best fit.
    So there are taken to be at least `_SAMPLES_PER_CELL`.
    """
    return float(np.sum(residual**2)) / max(residual.size, _SAMPLES_PER_CELL * cells)
