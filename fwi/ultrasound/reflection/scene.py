"""What a reflection image shows, and with which traces: its pixels, pairs and views."""

from dataclasses import dataclass

import numpy as np

from fwi.core.arrays import centre_of, default_normals, front_of, inward_normals
from fwi.core.findings import Finding, FindingKind
from fwi.core.grid import Box, Grid
from fwi.core.region import Region
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.parallel.resources import gigabytes
from fwi.ultrasound.reflection.echoes import Echoes
from fwi.ultrasound.reflection.settings import Reflection

_PIXELS_PER_WAVELENGTH = {2: 4, 3: 3}
_BYTES_PER_PIXEL = 100
# In degrees: the usual widest angle, how far that lies beyond the narrow pairs at least, and the
# most that it may be. Wider pairs hear the transmitted wave.
_USUAL_ANGLE, _BEYOND, _WIDEST = 90.0, 35.0, 160.0
# Pairs that are this much too wide at the image's middle may be narrow enough elsewhere.
_ELSEWHERE = 15.0
_VIEW = np.radians(45)
# Of a one-sided array's size: how far it may be from flat, and the image reach beyond its ends.
_FLAT, _BESIDE = 0.02, 0.1
# Of its radius: the mean of an arc of up to 200 degrees lies this far from its centre.
_OPEN = 0.55

AMBIGUOUS_ARC = FindingKind(
    "ambiguous_arc",
    message="The array is an arc, which may face either way. The reflection image lies {where}:",
    remedy="if the object does not, give reflection.box.",
    meaning="fwi had to guess where the object lies, and the warning says where the image is.",
)
COARSE_PIXELS = FindingKind(
    "coarse_pixels",
    message="The reflection image's pixels are larger than its shortest wavelength, "
    "{wavelength:.2g} mm, so small reflectors may fall between them.",
    remedy="Lower reflection.spacing, or the top of reflection.band.",
    meaning="The given spacing is too large for the top of the band.",
)


@dataclass(frozen=True, eq=False)
class Scene:
    """The pixels of a reflection image, and the traces that add to them."""

    grid: Grid
    mask: np.ndarray
    """The pixels that are worked out."""
    normals: np.ndarray
    """The direction in which each emitter faces, and then each receiver."""
    angle: float
    pairs: np.ndarray
    """For each emitter and receiver, whether their trace is used."""
    views: list[np.ndarray]
    """The emitters of each view."""
    findings: list[Finding]

    @classmethod
    def of(
        cls, echoes: Echoes, settings: Reflection, region: Region | None, memory: float
    ) -> "Scene":
        """`region` is where the object is, if that is known."""
        array = echoes.instrument.array
        front, findings = _front(array, settings)
        if settings.box:
            box, region = (np.array(settings.box[0]), np.array(settings.box[1])), None
        elif front is not None:
            box, region = _in_front(array, front, echoes), None
        else:
            region = region or Region.within_array(array.outline)
            box = region.box
        shortest = array.water / echoes.ends[1]
        grid = Grid.covering(
            box, settings.spacing or _rounded(shortest / _PIXELS_PER_WAVELENGTH[array.ndim])
        )
        if (needed := _BYTES_PER_PIXEL * grid.cells) > memory:
            raise InputError(
                f"the image would have {' x '.join(map(str, grid.shape))} pixels and need "
                f"{gigabytes(needed)}: raise reflection.spacing, or narrow reflection.box"
            )
        if grid.spacing[0] > shortest:
            findings.append(COARSE_PIXELS(wavelength=1e3 * shortest))

        middle = np.mean(box, axis=0)
        sent, heard = (_unit(places - middle) for places in (array.emitters, array.receivers))
        angles, pairs = np.degrees(np.arccos((sent @ heard.T).clip(-1, 1))), echoes.heard
        narrow = np.quantile(angles[pairs], 0.05) if pairs.any() else 180.0
        angle = settings.angle or min(max(_USUAL_ANGLE, narrow + _BEYOND), _WIDEST)
        if not (pairs & (angles < angle)).any():
            raise InputError(
                f"no receiver is within {angle:.0f} degrees of its emitter, as seen from the "
                "image's middle, so none hears echoes from there: see reflection.angle and "
                "reflection.box"
            )
        is_convex = front is None and _lies_outside(array, middle)
        if front is None and not (settings.box or echoes.is_calibrated) and _arc_axis(array).any():
            findings.append(AMBIGUOUS_ARC(where="inside it"))
        pairs &= (angles < angle + _ELSEWHERE) | (front is not None or is_convex)
        live = np.flatnonzero(pairs.any(axis=1))
        groups = _grouped(
            sent[live], settings.views or (None if front is None and not is_convex else 1)
        )
        views = [live[groups == group] for group in np.unique(groups)]
        mask = region.mask(grid) if region else np.ones(grid.shape, bool)
        outward = -inward_normals(array.elements, array.elements)
        normals = outward if is_convex else _normals(array, front)
        return cls(grid, mask, normals, float(angle), pairs, views, findings)

    @property
    def work(self) -> float:
        """The number of pixels times that of pairs."""
        return float(self.mask.sum()) * float(self.pairs.sum())


def _rounded(spacing: float) -> float:
    return float(f"{spacing:.2g}")


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)


def _front(array: Scan, settings: Reflection) -> tuple[np.ndarray | None, list[Finding]]:
    """Return where an array that surrounds nothing looks, and any doubt about that."""
    if settings.box and len(settings.box[0]) != array.ndim:
        raise InputError(f"the corners of reflection.box need {array.ndim} coordinates")
    front, offsets = front_of(array.elements), array.elements - array.elements.mean(axis=0)
    if array.ndim == 3 and np.linalg.matrix_rank(offsets, 1e-3 * array.size) < 2 + (front is None):
        raise InputError(
            "a flat ring or a line of elements cannot tell above from below: give two coordinates "
            "per element"
        )
    if front is None:
        return None, []
    if settings.box:
        side = (np.mean(settings.box, axis=0) - array.elements.mean(axis=0)) @ front
        return (-front if side < 0 else front), []
    if np.abs(offsets @ front).max() < _FLAT * array.size:
        stated = sum(float(face.normals.mean(axis=0) @ front) for face in array.faces)
        return (-front if stated < -0.5 else front), []
    return front, [AMBIGUOUS_ARC(where=f"towards rising {'xyz'[np.abs(front).argmax()]}")]


def _arc_axis(array: Scan) -> np.ndarray:
    """Return the vector from an arc's centre of curvature to its middle, or zero if it closes."""
    offsets = array.elements - centre_of(array.elements)
    axis, radius = offsets.mean(axis=0), np.linalg.norm(offsets, axis=1).mean()
    return (
        axis * radius / np.linalg.norm(axis) if np.linalg.norm(axis) > _OPEN * radius else 0 * axis
    )


def _lies_outside(array: Scan, place: np.ndarray) -> bool:
    """Say whether a place is in front of an arc that faces outwards."""
    axis, offset = _arc_axis(array), place - centre_of(array.elements)
    return bool(offset @ axis > 0 and np.linalg.norm(offset) > np.linalg.norm(axis))


def _normals(array: Scan, front: np.ndarray | None) -> np.ndarray:
    if front is not None:
        return np.tile(front, (len(array.elements), 1))
    ends = (array.emitters, array.emitter_aperture), (array.receivers, array.receiver_aperture)
    return _unit(
        np.vstack([f.normals if f else default_normals(p, array.elements) for p, f in ends])
    )


def _in_front(array: Scan, front: np.ndarray, echoes: Echoes) -> Box:
    """Return the box that reaches from the depth of the first echoes to that of the last."""
    depths = array.water * np.array([echoes.time.start, echoes.time.end]) / 2
    corners = np.vstack([array.elements + depth * front for depth in depths])
    beside = _BESIDE * array.size * np.sqrt(np.clip(1 - front**2, 0, 1))
    return corners.min(axis=0) - beside, corners.max(axis=0) + beside


def _grouped(directions: np.ndarray, count: int | None) -> np.ndarray:
    """Group directions around farthest points, and even the groups out by Lloyd's rounds."""
    centres = directions[:1]
    while len(centres) < (count or len(directions)):
        nearest = (directions @ centres.T).max(axis=1)
        if nearest.min() > (1 - 1e-9 if count else np.cos(0.7 * _VIEW)):
            break
        centres = np.vstack([centres, directions[nearest.argmin()]])
    for _ in range(10):
        groups = (directions @ centres.T).argmax(axis=1)
        centres = _unit(np.array([directions[groups == g].sum(axis=0) for g in np.unique(groups)]))
    return groups
