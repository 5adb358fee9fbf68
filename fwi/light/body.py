"""From the config's shape and tissue to a mesh and its coefficients."""

from math import factorial
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from fwi.core import meshes
from fwi.core.mesh import Mesh
from fwi.core.optical import OpticalScan
from fwi.errors import InputError, under
from fwi.io.images import load_mesh, load_optical_image
from fwi.light.propagation.elements import delay_rate
from fwi.light.settings import PARAMETERS, Inclusion, Shape, Tissue

# Cells across a square or a cube of the body's volume; and in a length of the light's decay.
_CELLS_ACROSS, _CELLS_PER_DECAY = {2: 30, 3: 11}, {2: 4.0, 3: 1.8}
_MOST_CELLS = 2_000_000
_SAMPLES = 24


def decay_length(tissue: np.ndarray, scan: OpticalScan) -> float:
    """Return the decay length of diffuse light in m, in the median of a tissue (2, cells)."""
    absorption, scattering = np.median(tissue, axis=1)
    loss = abs(absorption + delay_rate(scan.frequencies.max(), scan.refractive_index))
    return float((3 * loss * (absorption + scattering)) ** -0.5)


def _volume(shape: Shape) -> tuple[float, int]:
    if shape.size:
        return float(np.prod(shape.size)), len(shape.size)
    return np.pi * (shape.radius or 0) ** 2 * (shape.height or 1), 2 + bool(shape.height)


def default_spacing(shape: Shape, start: Tissue, scan: OpticalScan) -> float:
    """Return the size of cells, in m, that resolves both the body and the light's decay."""
    volume, ndim = _volume(shape)
    decay = decay_length(np.array(start.background)[:, None], scan)
    usual = volume ** (1 / ndim) / _CELLS_ACROSS[ndim]
    return max(min(usual, decay / _CELLS_PER_DECAY[ndim]), usual / (6 - 1.4 * ndim))


def mesh_of(shape: Shape, spacing: float, ndim: int, parts: tuple[Inclusion, ...] = ()) -> Mesh:
    """Return the body's mesh. A box has planes on the sides of those `parts` that are boxes."""
    with under("optical.shape"):
        if shape.mesh:
            mesh = load_mesh(shape.mesh, shape.unit)
        else:
            volume, own = _volume(shape)
            centre = _point(shape.centre, own)
            if (cells := factorial(own) * volume / spacing**own) > _MOST_CELLS:
                raise InputError(f"a spacing of {spacing:g} m would give {cells:.0f} cells")
            if shape.size:
                boxes = [
                    (_point(x.centre, own) - centre, x.size)
                    for x in parts
                    if len(x.size or ()) == own
                ]
                mesh = meshes.box(
                    [
                        _ticks(
                            side,
                            spacing,
                            [c[i] + k * s[i] / 2 for c, s in boxes for k in (-1, 1) if s],
                        )
                        for i, side in enumerate(shape.size)
                    ]
                )
            elif shape.height:
                mesh = meshes.cylinder(shape.radius or 0, shape.height, spacing)
            else:
                mesh = meshes.disc(shape.radius or 0, spacing)
            mesh = Mesh(mesh.points + centre, mesh.cells)
        if mesh.ndim != ndim:
            raise InputError(f"it is {mesh.ndim}D, but the sources are {ndim}D")
    return mesh


def _ticks(side: float, spacing: float, planes: list[float]) -> np.ndarray:
    fixed = np.unique(np.clip([-side, side, *planes], -side / 2, side / 2).round(7))
    counts = np.maximum(np.round(np.diff(fixed) / spacing), 1 + (len(fixed) == 2)).astype(int)
    return np.append(
        np.concatenate([np.linspace(a, b, n, False) for a, b, n in zip(fixed, fixed[1:], counts)]),
        fixed[-1],
    )


def _point(given: tuple[float, ...] | None, ndim: int) -> np.ndarray:
    if given and len(given) != ndim:
        raise InputError(f"a centre needs {ndim} coordinates")
    return np.array(given or [0.0] * ndim)


def _holds(
    part: Inclusion, points: np.ndarray, labels: np.ndarray | None, is_whole: bool
) -> np.ndarray:
    if part.label is not None:
        if labels is None:
            raise InputError("`label` needs a mesh file whose cells have labels")
        if is_whole and part.label not in (known := np.unique(labels).tolist()):
            raise InputError(f"no cell has the label {part.label}: there are {known}")
        return labels == part.label
    offsets = points - _point(part.centre, points.shape[-1])
    if len(part.size or offsets.T) != len(offsets.T) or (part.height and len(offsets.T) == 2):
        raise InputError(f"an inclusion must be {len(offsets.T)}D, as the body is")
    if part.size:
        return (2 * np.abs(offsets) <= part.size).all(axis=-1)
    across = np.linalg.norm(offsets[..., :2] if part.height else offsets, axis=-1)
    return (across <= (part.radius or 0)) & (
        2 * np.abs(offsets[..., -1]) <= (part.height or np.inf)
    )


def values_at(
    tissue: Tissue, points: np.ndarray, labels: np.ndarray | None, is_whole: bool
) -> np.ndarray:
    """Return a tissue's absorption and scattering at these points, of shape (2, points).

    If the points cover the body, which `is_whole` says, then each inclusion must hold some.
    """
    values = np.outer(tissue.background, np.ones(len(points)))
    image = load_optical_image(tissue.image) if isinstance(tissue.image, Path) else tissue.image
    for index, name in enumerate(PARAMETERS if image else ()):
        if image and (own := getattr(image, f"optical_{name}")) is not None:
            if image.grid.ndim != points.shape[1]:
                raise InputError(f"the image is {image.grid.ndim}D, but the body is not")
            if image.mask is not None and image.mask.any():
                own = own[tuple(distance_transform_edt(~image.mask, None, False, True))]
            values[index] = map_coordinates(
                own, image.grid.index_of(points).T, order=1, mode="nearest"
            )
    for number, part in enumerate(tissue.inclusions):
        if not (inside := _holds(part, points, labels, is_whole)).any() and is_whole:
            raise InputError(
                f"inclusion {number} lies outside the body, or is far smaller than a cell"
            )
        for index, name in enumerate(PARAMETERS):
            values[index, inside] = getattr(part, name) or values[index, inside]
    return values


def coefficients(tissue: Tissue, mesh: Mesh) -> np.ndarray:
    """Return each cell's mean absorption and reduced scattering, of shape (2, cells)."""
    shares = np.random.default_rng(0).dirichlet(np.ones(mesh.ndim + 1), _SAMPLES // (mesh.ndim + 1))
    shares = np.concatenate([np.roll(shares, turn, axis=1) for turn in range(mesh.ndim + 1)])
    labels = None if mesh.labels is None else mesh.labels.repeat(len(shares))
    values = values_at(tissue, (shares @ mesh.corners).reshape(-1, mesh.ndim), labels, True)
    return values.reshape(2, len(mesh.cells), -1).mean(axis=-1)
