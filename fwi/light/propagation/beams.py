"""Pencil beams up to where their light is first scattered, which needs no discrete directions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi.core.mesh import Mesh
from fwi.light.propagation.fresnel import reflectance

_POINTS = 6
_MOST_LEGS, _FAINTEST = 4, 1e-4
# Of the mesh's size. A beam is moved aside by this, so that it runs along no face.
_ASIDE = 1e-7 * np.array([0.7548776662, 0.5698402910, 0.4301597090])


@dataclass(frozen=True, eq=False)
class Beams:
    """Points along the beams and their reflections, and then those at which they leave."""

    count: int
    source: np.ndarray
    """The beam of each point."""
    power: np.ndarray
    """Without attenuation: times the length that a point stands for, or as it leaves."""
    paths: sparse.csr_matrix
    """(points, cells): the way that the light has come."""
    cells: np.ndarray
    shares: np.ndarray
    directions: np.ndarray
    exits: np.ndarray
    """The places of the last points."""

    @classmethod
    def of(cls, mesh: Mesh, places: np.ndarray, index: float) -> "Beams":
        """Each has a power of one within the surface, and enters along its inward normal."""
        nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
        inside, leaving = [], []
        for source, (place, normal) in enumerate(zip(*mesh.on_surface(places))):
            direction, power, before = -normal, 1.0, sparse.csr_matrix((1, len(mesh.cells)))
            for _ in range(_MOST_LEGS):
                # Towards the middle, so that a beam that enters at an edge is within the mesh.
                place = (
                    place
                    + mesh.size * _ASIDE[: mesh.ndim]
                    + 1e-6 * (mesh.points.mean(axis=0) - place)
                )
                cells, enters, leaves, normal = _crossed(mesh, place, direction)
                if not len(cells):
                    break
                lengths = leaves - enters
                along = (enters[:, None] + lengths[:, None] * (nodes + 1) / 2).ravel()
                gone = sparse.csr_matrix(
                    np.clip(np.append(along, np.inf)[:, None] - enters, 0, lengths)
                )
                paths = (
                    gone @ sparse.eye(len(mesh.cells), format="csr")[cells]
                    + before[[0] * gone.shape[0]]
                )
                own, count = cells.repeat(_POINTS), len(along)
                shares = mesh.barycentric(own, place + along[:, None] * direction)
                powers = power * np.outer(lengths, weights / 2).ravel()
                inside.append(
                    ([source] * count, powers, paths[:-1], own, shares, [direction] * count)
                )
                place, before = place + leaves[-1] * direction, paths[-1]
                back = float(reflectance(direction @ normal, index))
                leaving.append(([source], [power * (1 - back)], before, [place]))
                direction, power = direction - 2 * (direction @ normal) * normal, power * back
                if power < _FAINTEST:
                    break
        sources, strengths, ways = zip(*(part[:3] for part in inside + leaving))
        rest = map(np.concatenate, [*list(zip(*inside))[3:], [part[3] for part in leaving]])
        return cls(
            len(places),
            np.concatenate(sources),
            np.concatenate(strengths),
            sparse.vstack(ways, "csr"),
            *rest,
        )

    @property
    def inside(self) -> slice:
        return slice(len(self.cells))

    @property
    def leaving(self) -> slice:
        return slice(len(self.cells), None)

    def by_source(self, values: np.ndarray, part: slice) -> np.ndarray:
        """(points, beams), with each point's value under its own beam."""
        return values[:, None] * (self.source[part, None] == np.arange(self.count))


def _crossed(
    mesh: Mesh, place: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The cells up to the surface, where the ray enters and leaves each, and the last normal."""
    at, rates = mesh.barycentric(np.arange(len(mesh.cells)), place), mesh.slopes @ direction
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = -at / np.where(rates == 0, 1e-300, rates)
    enters = np.where(rates >= 0, zeros, -np.inf).max(axis=1).clip(0)
    ends = np.where(rates < 0, zeros, np.inf)
    leaves = ends.min(axis=1)
    cells = np.flatnonzero(leaves > enters + 1e-12 * mesh.size)
    cells = cells[np.argsort(enters[cells])]
    gaps = enters[cells[1:]] > leaves[cells[:-1]] + 1e-6 * mesh.size
    cells = cells[: np.append(gaps, True).argmax() + 1]
    normal = -mesh.slopes[cells[-1], ends[cells[-1]].argmin()] if len(cells) else direction
    return cells, enters[cells], leaves[cells], normal / np.linalg.norm(normal)
