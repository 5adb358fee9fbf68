"""Discontinuous linear elements, solved by sweeps with diffusion acceleration.

A sweep carries given light along every direction exactly: see kernels/cpu/transport.h. What is
scattered and reflected is then found by BiCGStab. Sweeps alone would take as many iterations as a
photon has collisions, so diffusion theory estimates what the rest of them would add.
"""

import numpy as np
from scipy import sparse

from fwi.backend.cpu import CpuDevice
from fwi.backend.threads import thread_count, thread_map
from fwi.core.mesh import Mesh, rows_of
from fwi.light.propagation.elements import Elements
from fwi.light.propagation.krylov import bicgstab
from fwi.light.propagation.ordinates import Ordinates
from fwi.light.propagation.space import Field, Space, times

# Sweeps of a mesh whose cells feed each other in circles.
_PASSES = 4
# Sources that are solved together. More would leave the cache.
_GROUP = 8
# The acceleration takes light to travel at most this share of the mesh's size between collisions.
_LONGEST_FLIGHT = 0.5
_DARKEST = 1e-12


class Sweeps:
    def __init__(
        self, mesh: Mesh, ordinates: Ordinates, index: float, tolerance: float, device: CpuDevice
    ) -> None:
        self.space = space = Space(mesh, ordinates, index, False, device.real)
        self.device, self.tolerance, self.elements = device, tolerance, Elements(mesh, index)
        corners, beyond = mesh.ndim + 1, mesh.neighbours
        is_same = mesh.cells[beyond][:, :, None] == mesh.cells[:, None, :, None]
        self.across = np.where(
            beyond[..., None] < 0, -1, corners * beyond[..., None] + is_same.argmax(-1)
        ).astype(np.int32)
        faces = -mesh.ndim * mesh.volumes[:, None, None] * mesh.slopes
        # Both cells of a face must agree on which way the light crosses it.
        facing = (beyond[beyond] == np.arange(len(beyond))[:, None, None]).argmax(axis=-1)
        faces = np.where(beyond[..., None] < 0, faces, (faces - faces[beyond, facing]) / 2)
        self.fluxes = np.ascontiguousarray(
            np.einsum("cfi,mi->mcf", faces, ordinates.directions), device.real
        )
        self.sizes = len(self.fluxes), len(mesh.cells), corners
        self.orders, circles = np.empty(self.sizes[:2], np.int32), np.zeros(self.sizes[0], np.int32)
        device.run("order_cells", self.orders, circles, self.fluxes, self.across, *self.sizes)
        self.has_circles = bool(circles.any())

        points, fresnel = len(mesh.points), space.fresnel
        self.copies = rows_of(mesh.cells.reshape(-1, 1), 1.0, points)
        cells = mesh.cells.repeat(corners, axis=0)
        along = (
            ordinates.directions.T
            * ordinates.weights
            @ ordinates.harmonics
            * (ordinates.degrees == 1)
        )
        slopes = (
            np.einsum("cia,a->ci", mesh.slopes, axis).repeat(corners, axis=0)
            for axis in along.T[1 : 1 + mesh.ndim]
        )
        self.gradients = [rows_of(cells, slope, points) for slope in slopes]
        """For each harmonic of the first degree: from a fluence to its gradient's part in that."""
        leaving = fresnel.measure * (1 + 3 * self.elements.escape * fresnel.cosines)
        shapes = np.einsum("fm,fmk->fk", leaving, fresnel.basis).repeat(mesh.ndim, axis=0)
        at_corners = mesh.faces.repeat(space.polynomials).reshape(-1, 1)
        self.arriving = rows_of(at_corners, shapes.reshape(-1, 1), points)
        first = np.eye(space.polynomials)[0] * 2 / (1 + self.elements.of_current)
        self.entering = rows_of(
            at_corners, np.outer(fresnel.power.repeat(mesh.ndim), first).reshape(-1, 1), points
        ).T

    def __call__(self, extinction: np.ndarray, reduced: np.ndarray) -> "_Swept":
        return _Swept(self, extinction, reduced)


class _Swept:
    def __init__(self, scheme: Sweeps, extinction: np.ndarray, reduced: np.ndarray) -> None:
        self._scheme, space, device = scheme, scheme.space, scheme.device
        self._space, mesh, kept = space, space.mesh, space.ordinates.kept
        self._device, corners = CpuDevice(1, device.real, device.instructions), mesh.ndim + 1
        self._inverses = np.empty((*scheme.sizes, corners), space.complex)
        opacity = (extinction * mesh.volumes).astype(space.complex)
        device.run(
            "invert_cells", self._inverses, scheme.orders, scheme.fluxes, opacity, *scheme.sizes
        )
        self._again = sparse.block_diag([space.scattering(reduced), space.reflection], "csr")

        loss = extinction - kept[0] * reduced
        flight = 1 / np.maximum(loss.real + reduced, 1 / (_LONGEST_FLIGHT * mesh.size))
        self._factors = scheme.elements.factors(loss, flight / 3)
        flights, currents = sparse.diags(flight.repeat(corners)), len(scheme.gradients)
        slopes = [flights @ gradient for gradient in scheme.gradients]
        rest = sparse.csr_matrix(((space.harmonics - 1 - currents) * space.count, len(mesh.points)))
        self._source = sparse.hstack(
            [scheme.copies.T, *(s.T for s in slopes), rest.T, scheme.entering], "csr"
        ).astype(space.real)
        self._restrict = self._source @ self._again
        self._prolong = sparse.vstack(
            [scheme.copies, *(-s for s in slopes), rest, scheme.arriving], "csr"
        ).astype(space.real)
        self._currents = slice(space.count, (1 + currents) * space.count)
        self._forward = np.tile(
            (flight * reduced).repeat(corners) * kept[min(1, currents)], currents
        ).astype(space.real)[:, None]

    def _sweep(self, load: np.ndarray, angular: np.ndarray | None = None) -> np.ndarray:
        scheme, loads = self._scheme, self._space.spread(load)
        if angular is not None:
            loads += angular
        radiance = np.zeros_like(loads) if scheme.has_circles else loads
        tables = self._inverses, scheme.orders, scheme.fluxes, scheme.across, *scheme.sizes
        for _ in range(_PASSES if scheme.has_circles else 1):
            self._device.run("sweep_cells", radiance, loads, *tables, 2 * load.shape[1])
        return radiance

    def _diffused(self, source: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(
            self._factors.solve(source.astype(complex)), self._space.complex
        )

    def _accelerated(self, change: np.ndarray) -> np.ndarray:
        """With all that the change would scatter from then on. It is overwritten."""
        fluence = self._diffused(times(self._restrict, change))
        change[self._currents] *= 1 + self._forward
        change += times(self._prolong, fluence)
        return change

    def solve(self, load: np.ndarray, angular: np.ndarray | None, guess: Field | None) -> Field:
        count, lanes = load.shape[1], max(self._device.lanes // 2, 1)
        size = -(-min(-(-count // thread_count()), _GROUP) // lanes) * lanes
        field = Field(
            np.empty_like(load),
            np.empty((len(self._inverses), self._space.count, count), load.dtype),
        )

        def solve_group(first: int) -> None:
            part, used = np.s_[..., first : first + size], min(size, count - first)

            def padded(values: np.ndarray) -> np.ndarray:
                return np.pad(values[part], [(0, 0)] * (values.ndim - 1) + [(0, -used % lanes)])

            more = None if angular is None else padded(angular)
            radiance = self._solve(padded(load), more, padded(guess.state) if guess else None)
            field.state[part], field.radiance[part] = (
                self._space.state(radiance)[:, :used],
                radiance[..., :used],
            )

        thread_map(solve_group, range(0, count, size))
        return field

    def _solve(
        self, load: np.ndarray, angular: np.ndarray | None, state: np.ndarray | None
    ) -> np.ndarray:
        """Light falls by many powers of ten, so errors count relative to the local fluence."""
        space, mesh = self._space, self._space.mesh
        state = np.zeros_like(load) if state is None else state
        swept = space.state(self._sweep(load + times(self._again, state), angular))
        residual = self._accelerated(swept - state)
        sources = np.abs(times(self._restrict, state + residual))
        bright = mesh.means @ np.abs(self._diffused(sources))
        bright = (bright / (bright.max(axis=0) + 1e-300) + _DARKEST).repeat(mesh.ndim + 1, axis=0)
        at_faces = bright[mesh.face_corners.ravel()].repeat(space.polynomials, axis=0)
        scale = np.concatenate([np.tile(bright, (space.harmonics, 1)), at_faces]).astype(space.real)
        peaks = np.abs(state + residual).max(axis=0)
        scale *= np.where(peaks, peaks, 1)
        inverse = 1 / scale

        def operator(scaled: np.ndarray) -> np.ndarray:
            change = scaled * scale
            change -= space.state(self._sweep(times(self._again, change)))
            return self._accelerated(change) * inverse

        enough = self._scheme.tolerance * np.linalg.norm((state + residual) * inverse, axis=0)
        state = state + scale * bicgstab(operator, residual * inverse, enough)
        return self._sweep(load + times(self._again, state), angular)
