"""The second half of the objective, variance times prior, in the form that Newton methods need."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fwi.solve.geometry import WHOLE_IMAGE, Geometry
from fwi.solve.priors import MapPrior, Prior, ProximalPrior, SmoothedTotalVariation
from fwi.solve.unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Penalty:
    """The function variance prior(x), with its gradient and its lagged Hessian.

    Attributes:
        terms: The prior's weights and terms, each of which has a gradient.
        unknowns: What the vector x stands for.
        variance: The variance of a sample's noise.
    """

    terms: tuple[tuple[float, Prior], ...]
    unknowns: Unknowns
    variance: float = 1.0

    @classmethod
    def of(cls, prior: Prior | None, unknowns: Unknowns, variance: float = 1.0) -> "Penalty":
        """Return a prior's penalty. A term that has no gradient gets its corners rounded."""
        terms = tuple(
            (weight, _Envelope(term) if isinstance(term, ProximalPrior) else term)
            for weight, term in (prior.terms if prior else ())
        )
        return cls(terms, unknowns, variance)

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient."""
        total, gradient = 0.0, np.zeros_like(x)
        for weight, term in self.terms:
            value, slope = term.on_unknowns(self.unknowns, x)
            total += self.variance * weight * value
            gradient += self.variance * weight * slope
        return total, gradient

    def hessians(self, x: np.ndarray) -> list[sparse.csr_matrix]:
        """Return the lagged Hessian's block for each map."""
        sizes = (x[part.block].size for part in self.unknowns.maps.values())
        blocks = [sparse.csr_matrix((size, size)) for size in sizes]
        for weight, term in self.terms:
            added = term.hessians_on_unknowns(self.unknowns, x)
            blocks = [block + self.variance * weight * more for block, more in zip(blocks, added)]
        return blocks

    def hessian(self, x: np.ndarray) -> sparse.csc_matrix:
        """Return the lagged Hessian of all the maps together."""
        return sparse.block_diag(self.hessians(x), "csc")

    def split(self, is_first: Callable[[Prior], bool]) -> tuple["Penalty", "Penalty"]:
        """Return the penalty of the terms that pass a test, and that of the others."""
        first = tuple(pair for pair in self.terms if is_first(pair[1]))
        others = tuple(pair for pair in self.terms if not is_first(pair[1]))
        return replace(self, terms=first), replace(self, terms=others)

    def total_variation(self) -> tuple[float, SmoothedTotalVariation, "Penalty"]:
        """Return the factor on the first smoothed total variation, that prior, and the rest.

        If there is none, the factor is zero.
        """
        found = (term for _, term in self.terms if isinstance(term, SmoothedTotalVariation))
        variation = next(found, SmoothedTotalVariation())
        own, others = self.split(lambda term: term == variation)
        return self.variance * sum(weight for weight, _ in own.terms), variation, others


@dataclass(frozen=True)
class _Envelope(MapPrior):
    """Moreau's envelope, which is a smooth prior made from a proximal operator.

        value(u) = min over p of prior(p) + |u - p|^2 / (2 softness)

    The best p is prox(u, softness), and the gradient is (u - p) / softness. Its corner is as round
    as that of the smoothed total variation, whose Hessian stands in for its cost of slopes. Its
    gradient at a uniform image gives its pull towards zero.
    """

    prior: ProximalPrior
    like = SmoothedTotalVariation()

    def hessians_on_unknowns(self, unknowns: Unknowns, x: np.ndarray) -> list[sparse.csr_matrix]:
        hessians = []
        for part in unknowns.maps.values():
            values = x[part.block] / part.unit
            sizes = np.hypot(values, self.like.softness)
            uniform = np.full_like(values, sizes.mean())
            pull = np.abs(self.value_and_gradient(uniform, part.geometry)[1]) / sizes
            hessian = self.like.lagged_hessian(values, part.geometry) + sparse.diags(pull)
            hessians.append(hessian / (part.unit**2 * part.usual_slope))
        return hessians

    def value_and_gradient(
        self, values: np.ndarray, geometry: Geometry = WHOLE_IMAGE
    ) -> tuple[float, np.ndarray]:
        image, softness = geometry.embed(values), self.like.softness
        nearest = self.prior.prox(image.copy(), softness)
        slope = (image - nearest) / softness
        value = self.prior.value(nearest) + softness * float(np.vdot(slope, slope)) / 2
        return value, geometry.extract(slope)
