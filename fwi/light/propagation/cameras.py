"""Cameras, by tracing rays back from each pixel through a thin lens and mirrors (Jia, chapter 5).

Lenses and mirrors keep radiance, so a pixel's irradiance is the integral of the surface's radiance
over the directions that reach it. That needs none of the Jacobians that the thesis estimates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fwi.backend.cpu import CpuDevice
from fwi.core.mesh import Mesh
from fwi.light.propagation.probes import Probes

_MOST_BOUNCES = 4
_NEAREST = 1e-9


@dataclass(frozen=True, eq=False)
class Mirror:
    """What lies between two distances from an axis, on a cone. At 90 degrees that is a plane."""

    apex: np.ndarray
    axis: np.ndarray
    half_angle: float
    radii: tuple[float, float]
    reflectance: float = 1.0

    def met(self, origins: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each ray goes to it, which may be infinity, and the normal there."""
        cosine, sine, start = np.cos(self.half_angle), np.sin(self.half_angle), origins - self.apex
        up, rise = start @ self.axis, directions @ self.axis
        with np.errstate(divide="ignore", invalid="ignore"):
            if abs(cosine) < 1e-9:
                roots = (-up / rise)[None]
            else:
                a, c = rise**2 - cosine**2, up**2 - cosine**2 * np.vecdot(start, start)
                b = up * rise - cosine**2 * np.vecdot(start, directions)
                q = -(b + np.copysign(np.sqrt(b**2 - a * c), b))
                roots = np.array([q / a, c / q])
            along = np.linalg.norm(start + roots[..., None] * directions, axis=-1) * sine
            is_on = (along >= self.radii[0]) & (along <= self.radii[1]) & (roots > _NEAREST)
            distances = np.where(
                is_on & ((up + roots * rise) * cosine > -_NEAREST), roots, np.inf
            ).min(axis=0)
        place = start + np.where(np.isfinite(distances), distances, 0)[:, None] * directions
        outwards = place - np.outer(place @ self.axis, self.axis)
        outwards /= np.maximum(np.linalg.norm(outwards, axis=1, keepdims=True), 1e-300)
        return distances, cosine * outwards - sine * self.axis


@dataclass(frozen=True, eq=False)
class Camera:
    """Its images are upright: rows run down, and columns to the right, as the lens sees them."""

    position: np.ndarray
    forward: np.ndarray
    up: np.ndarray
    focal_length: float
    focus: float
    """The distance of the plane that is sharp."""
    aperture: float
    """The lens's diameter."""
    sensor: tuple[float, float]
    """Its width and its height."""
    pixels: tuple[int, int]
    """Its rows and its columns."""
    mirrors: tuple[Mirror, ...] = ()
    rings: int = 2
    """The lens is sampled at six points on each of so many circles."""

    def rays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Origins and directions (pixels, rays, 3), and the irradiance per radiance of each."""
        behind = 1 / (1 / self.focal_length - 1 / self.focus)
        right = np.cross(self.forward, self.up)
        right /= np.linalg.norm(right)
        plane = np.array([-np.cross(right, self.forward), right])
        cells = (np.argwhere(np.ones(self.pixels)) + 0.5) / self.pixels - 0.5
        targets = self.focus * (self.forward + cells * self.sensor[::-1] / behind @ plane)
        nodes, weights = np.polynomial.legendre.leggauss(self.rings)
        turns = np.exp(1j * np.pi * (np.arange(6) / 3 + np.arange(self.rings)[:, None] / 6))
        lens = (self.aperture / 2 * np.sqrt((nodes[:, None] + 1) / 2) * turns).ravel()
        origins = np.column_stack([lens.real, lens.imag]) @ plane
        directions = targets[:, None] - origins
        directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
        areas = np.pi * self.aperture**2 / 4 * weights.repeat(6) / 12
        shares = areas * (directions @ self.forward) ** 4 / behind**2
        return np.broadcast_to(self.position + origins, directions.shape), directions, shares


def probes_of(cameras: list[Camera], mesh: Mesh, device: CpuDevice) -> tuple[Probes, np.ndarray]:
    """The pixels of one camera after another; and for each, the share of its rays that hit."""
    parts, seen, first = [], [], 0
    for camera in cameras:
        origins, directions, shares = camera.rays()
        flat = origins.reshape(-1, 3), directions.reshape(-1, 3)
        rays, faces, places, arriving, kept = _traced(mesh, camera.mirrors, *flat, device)
        pixels = rays // shares.shape[1]
        parts.append((first + pixels, kept * shares.ravel()[rays], faces, places, -arriving))
        seen.append(np.bincount(pixels, minlength=len(shares)) / shares.shape[1])
        first += len(shares)
    rows, values, *points = map(np.concatenate, zip(*parts))
    weights = sparse.csr_matrix((values, (rows, np.arange(len(rows)))), (first, len(rows)))
    return Probes(weights, points[0], points[1], points[2]), np.concatenate(seen)


def _traced(
    mesh: Mesh,
    mirrors: tuple[Mirror, ...],
    origins: np.ndarray,
    directions: np.ndarray,
    device: CpuDevice,
) -> list[np.ndarray]:
    """Of the rays that reach the mesh: their numbers, faces, places, directions and powers."""
    ends = mesh.points[mesh.faces]
    maps = np.linalg.inv(
        np.stack([ends[:, 1] - ends[:, 0], ends[:, 2] - ends[:, 0], mesh.normals], -1)
    )
    maps = np.concatenate([maps, -maps @ ends[:, 0, :, None]], axis=-1)
    planes, exact = np.ascontiguousarray(maps.reshape(-1, 12).T), CpuDevice(device.threads, float)
    rays, kept, found = np.arange(len(origins)), np.ones(len(origins)), []
    for _ in range(_MOST_BOUNCES + 1):
        faces = np.empty(len(rays), np.int32)
        exact.run(
            "first_hits", faces, np.hstack([origins, directions]), planes, len(rays), len(ends)
        )
        at = np.einsum("rij,rj->ri", maps[faces, :, :3], origins) + maps[faces, :, 3]
        rates = np.einsum("rij,rj->ri", maps[faces, :, :3], directions)
        distances = np.where(faces < 0, np.inf, -at[:, 2] / np.where(faces < 0, 1, rates[:, 2]))
        normals, dimming = np.zeros_like(directions), np.zeros(len(rays))
        for mirror in mirrors:
            away, own = mirror.met(origins, directions)
            is_nearer = away < distances
            distances[is_nearer], normals[is_nearer] = away[is_nearer], own[is_nearer]
            dimming[is_nearer], faces[is_nearer] = mirror.reflectance, -1
        hit, on = faces >= 0, dimming > 0
        places = at[hit, :2] + distances[hit, None] * rates[hit, :2]
        found.append(
            (
                rays[hit],
                faces[hit],
                np.column_stack([1 - places.sum(1), places]),
                directions[hit],
                kept[hit],
            )
        )
        origins, normals, directions = (
            origins[on] + distances[on, None] * directions[on],
            normals[on],
            directions[on],
        )
        directions = directions - 2 * np.vecdot(directions, normals)[:, None] * normals
        rays, kept = rays[on], kept[on] * dimming[on]
    return list(map(np.concatenate, zip(*found)))
