"""The sources and the detectors of a scan on a mesh, and the model of the light between them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fwi.backend.cpu import CpuDevice
from fwi.core.arrays import ring
from fwi.core.mesh import Mesh
from fwi.core.optical import OpticalScan
from fwi.errors import InputError, under
from fwi.io.optical_scans import load_optical_scan
from fwi.io.sources import OpticalSource
from fwi.light import settings as schema
from fwi.light.propagation import cameras
from fwi.light.propagation.beams import Beams
from fwi.light.propagation.elements import DiffusionModel
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.probes import Probes
from fwi.light.propagation.sweeps import Sweeps
from fwi.light.propagation.transport import Model, Transport
from fwi.light.propagation.upwind import Upwind

_ORDER = {2: 6, 3: 4}
# Of the body's size: an optode that is further from the surface belongs to another body.
_FURTHEST = 0.05
# Upwind's residual says less of its error than that of the sweeps does.
_TOLERANCE, _UPWIND_TOLERANCE = 1e-4, 1e-6
_MOST_PIXELS = 2**18


def loaded(source: OpticalSource | OpticalScan) -> OpticalScan:
    """Return the scan, which is read from its file if need be."""
    return source if isinstance(source, OpticalScan) else load_optical_scan(source)


def placed(scan: OpticalScan, shape: schema.Shape) -> OpticalScan:
    """A SNIRF probe with two coordinates lies in the plane z = 0 of a 3D body."""
    is_solid = shape.height or len(shape.size or ()) == 3
    if scan.is_calibrated or scan.ndim == 3 or scan.detectors is None or not is_solid:
        return scan
    sources, detectors = (np.pad(x, [(0, 0), (0, 1)]) for x in (scan.sources, scan.detectors))
    return replace(scan, sources=sources, detectors=detectors)


def scan_to_simulate(section: schema.Optical) -> OpticalScan:
    """Return the scan that `simulate` describes, without measurements."""
    keys, shape = section.simulate, section.shape
    assert keys is not None

    def places(optodes: schema.Optodes) -> np.ndarray:
        if optodes.positions:
            if len({*map(len, optodes.positions)}) > 1:
                raise InputError("all positions need the same number of coordinates")
            return np.array(optodes.positions)
        if not shape.radius or (optodes.heights and not shape.height):
            raise InputError("`count` needs a disc or a cylinder, and `heights` a cylinder")
        centre = np.array(shape.centre or (0.0, 0.0, 0.0))
        circle = ring(optodes.count or 0, shape.radius, optodes.turn) + centre[:2]
        heights = optodes.heights or centre[2:] if shape.height else ()
        return np.vstack([np.insert(circle, 2, z, axis=1) for z in heights] or [circle])

    with under("optical.simulate"):
        given: dict[str, Any] = {
            n: places(v) for n in ("sources", "detectors") if (v := getattr(keys, n))
        }
        for name in ("frequencies", "refractive_index", "anisotropy", "detector_size"):
            given |= {} if getattr(keys, name) is None else {name: getattr(keys, name)}
        if keys.like:
            return replace(
                loaded(keys.like), measurements=None, reference=None, is_calibrated=True, **given
            )
        given = {"detectors": None, "frequencies": [0.0], **given}
        return OpticalScan(**given)


def _unit(vector: Any, name: str) -> np.ndarray:
    if not (size := np.linalg.norm(vector)) > 1e-12:
        raise InputError(f"{name} must not be zero")
    return np.asarray(vector) / size


def _camera(keys: schema.Camera) -> cameras.Camera:
    way = np.subtract(keys.target, keys.position)
    forward, focus = _unit(way, "the way to `target`"), keys.focus or float(np.linalg.norm(way))
    if not np.cross(forward, keys.up).round(9).any():
        raise InputError("it looks along `up`, which is z by default: give another `up`")
    if focus <= keys.focal_length or np.prod(keys.pixels) > _MOST_PIXELS:
        raise InputError(
            f"it must focus beyond its focal length, and have {_MOST_PIXELS} pixels at most"
        )
    mirrors = tuple(
        cameras.Mirror(
            np.array(m.centre),
            _unit(m.axis, "`axis`"),
            np.radians(m.angle),
            (m.hole, m.radius),
            m.reflectance,
        )
        for m in keys.mirrors
    )
    lens = keys.focal_length, focus, keys.aperture, keys.sensor, keys.pixels
    return cameras.Camera(np.array(keys.position), forward, np.array(keys.up), *lens, mirrors)


@dataclass(frozen=True, eq=False)
class Instrument:
    """A scan's beams and detectors, placed on the surface of a mesh."""

    mesh: Mesh
    index: float
    beams: Beams
    probes: Probes
    distances: np.ndarray
    """The distance from each source to what each reading sees, or NaN if that is not all body."""

    @classmethod
    def of(
        cls, mesh: Mesh, scan: OpticalScan, section: schema.Optical, device: CpuDevice
    ) -> "Instrument":
        if (scan.detectors is None) != bool(section.cameras) or (
            section.cameras and mesh.ndim == 2
        ):
            raise InputError("optical: the scan needs either detectors, or in 3D `cameras`")
        for name in ("sources", "detectors")[: 1 + (scan.detectors is not None)]:
            places = getattr(scan, name)
            gaps = np.linalg.norm(mesh.on_surface(places)[0] - places, axis=1)
            if gaps.max() > _FURTHEST * mesh.size:
                low, high = ((1e3 * end).round(1).tolist() for end in mesh.box)
                raise InputError(
                    f"optical.shape: number {gaps.argmax()} of the {name}, at "
                    f"{(1e3 * places[gaps.argmax()]).round(1).tolist()} mm, is "
                    f"{1e3 * gaps.max():.3g} "
                    f"mm from the surface. The body reaches from {low} to {high} mm: check its "
                    "size, its centre and the units"
                )
        if scan.detectors is None:
            with under("optical.cameras"):
                probes, seen = cameras.probes_of(
                    [*map(_camera, section.cameras or ())], mesh, device
                )
                if not (seen == 1).any():
                    raise InputError("no pixel sees the body: check `position`, `target` and `up`")
            points = np.einsum("pi,pij->pj", probes.shares, mesh.points[mesh.faces[probes.faces]])
            total = np.where(seen == 1, np.ravel(probes.weights.sum(axis=1)), np.nan)
            eyes = probes.weights @ points / total[:, None]
        else:
            eyes, probes = (
                scan.detectors,
                Probes.of_detectors(mesh, scan.detectors, scan.detector_size),
            )
        beams = Beams.of(mesh, scan.sources, scan.refractive_index)
        return cls(
            mesh,
            scan.refractive_index,
            beams,
            probes,
            np.linalg.norm(scan.sources[:, None] - eyes, axis=-1),
        )

    def diffusion(self) -> DiffusionModel:
        """Return the diffusion model of the light between these optodes."""
        return DiffusionModel(self.mesh, self.index, self.beams, self.probes)

    def model(
        self, section: schema.Optical, anisotropy: float, device: CpuDevice, strictness: float = 1.0
    ) -> Model:
        """Return the model of light that is asked for. `strictness` divides its tolerance."""
        if section.model == "diffusion":
            return self.diffusion()
        order = section.order or _ORDER[self.mesh.ndim]
        degree = 1 if section.phase == "delta_eddington" else order - 1
        shared = self.mesh, Ordinates(self.mesh.ndim, order, degree, anisotropy), self.index
        if not section.is_upwind:
            return Transport(
                Sweeps(*shared, _TOLERANCE / strictness, device), self.beams, self.probes
            )
        choices = section.solver or "block_bicgstab", section.preconditioner or "reduced_ilu"
        return Transport(
            Upwind(*shared, _UPWIND_TOLERANCE / strictness, *choices), self.beams, self.probes
        )

    def memory(self, section: schema.Optical, frequencies: int) -> float:
        """Return about how many bytes each frequency's radiance takes, with an adjoint's."""
        cells, ndim, sources = len(self.mesh.cells), self.mesh.ndim, self.beams.count
        order = section.order or _ORDER[ndim]
        if section.model == "diffusion":
            return 4e3 * cells + 16 * len(self.mesh.points) * self.probes.count
        directions = order**2 * (ndim - 1)
        harmonics = 4 if section.phase == "delta_eddington" else order**2
        if section.is_upwind:
            fields = 14 + 300 * frequencies * (section.method == "full_space")
            factors = 6 * directions * (section.preconditioner == "ilu") + 100 * frequencies
            return 16 * len(self.mesh.points) * directions * (fields * sources + factors)
        fields = (2 * frequencies + 1) * sources + 16 + 2 * frequencies * (ndim + 1)
        return 8 * cells * (ndim + 1) * (directions * fields + harmonics * 250) + 4e3 * cells
