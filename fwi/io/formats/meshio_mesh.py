"""Meshes in any format that meshio reads."""

import contextlib
import io
from pathlib import Path

import numpy as np

from fwi.core.mesh import Mesh
from fwi.errors import InputError
from fwi.io.file_format import Format
from fwi.io.files import reading
from fwi.io.shelter import read_in_helper, renew_deadline

_LABELS = ("gmsh:physical", "medit:ref", "tetgen:ref", "region", "label", "labels", "material")


def read_mesh(path: Path, unit: float | None) -> Mesh:
    """Read a file's tetrahedra, or its triangles if it has none.

    Curved cells count by their corners alone. The coordinates are in units of `unit` metres.
    """
    with reading(path):
        points, cells, labels = read_in_helper(_contents, path)
        if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
            raise InputError("its cells name points that it does not have")
        if cells.shape[1] == 3:
            if np.ptp(points[np.unique(cells), 2:], axis=0).any():
                raise InputError("its triangles are a surface: fill that with tetrahedra first")
            points = points[:, :2]
        # Points that coincide are one, as where two parts were meshed apart.
        points, merged = np.unique(points[cells.ravel()], axis=0, return_inverse=True)
        if unit is None and (size := np.ptp(points, axis=0).max()) > 1:
            raise InputError(
                f"it is {size:g} wide, which cannot be metres: give optical.shape.unit"
            )
        return Mesh(points * (unit or 1), merged.reshape(cells.shape), labels)


def _contents(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the points, cells and labels, as the helper process reads them."""
    try:
        import meshio
    except ModuleNotFoundError:
        raise InputError("reading a mesh needs meshio: run `pip install '.[optics]'`") from None
    renew_deadline(path.stat().st_size / 1e5)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            found = meshio.read(path)
    except (SystemExit, meshio.ReadError):
        raise InputError("meshio cannot read it as the format that its name suggests") from None
    kinds = [block.type.rstrip("0123456789") for block in found.cells]
    kind, corners = ("tetra", 4) if "tetra" in kinds else ("triangle", 3)
    others = {"hexahedron", "wedge", "pyramid"} | ({"quad"} if corners == 3 else set())
    if kind not in kinds or others & {*kinds}:
        raise InputError(
            "it must be made of triangles or of tetrahedra, not of "
            f"{', '.join({*kinds}) or 'points'}"
        )
    blocks = [index for index, own in enumerate(kinds) if own == kind]
    cells = np.concatenate([found.cells[index].data[:, :corners] for index in blocks]).astype(int)
    whole = [
        n for n, parts in found.cell_data.items() if np.asarray(parts[blocks[0]]).dtype.kind in "iu"
    ]
    name = next((name for name in (*_LABELS, *whole) if name in found.cell_data), None)
    parts = [np.ravel(found.cell_data[name][index]) for index in blocks] if name else []
    labels = np.concatenate(parts) if parts else None
    return np.asarray(found.points, float), cells, labels


# meshio knows its formats by their suffixes, and it is slow to import, so it is asked last.
FORMAT = Format("meshio", readers={Mesh: read_mesh})
