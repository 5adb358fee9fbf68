"""The speed that sets a medium's time step, once density and absorption are counted."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.physics import Physics, centre_wavenumber, coefficients
from fwi.acoustics.wave.relaxation import dispersion
from fwi.acoustics.wave.workspace import Workspace
from fwi.backend.device import Device
from fwi.core.medium import Medium

_EIGENVALUE_TOLERANCE = 0.01


def limiting_speed(device: Device, medium: Medium, domain: Domain, physics: Physics) -> float:
    """The speed of the uniform medium that oscillates as fast as this one can.

    `medium` is on the domain's grid. The domain's own step does not matter.
    """
    speed = float(medium.sound_speed.max())
    if physics.density:
        speed = max(speed, _speed_with_density(device, medium, domain, physics.local_density))
    if not physics.absorption:
        return speed
    # Dispersion raises the speed, and damping by a share e per radian acts like e more of it.
    lossy = coefficients(medium, domain, Physics(False, True, physics.centre_frequency))
    assert lossy.loss is not None
    courant = np.sqrt(lossy.stiffness)
    attenuation = lossy.loss * courant / 2
    bending = abs(dispersion(np.pi, centre_wavenumber(domain, physics), lossy.power))
    raised = courant * (1 + attenuation * (2 * np.pi ** (lossy.power - 1) + bending))
    return speed * max(
        1.0, float(raised.max() / domain.step * domain.spacing / medium.sound_speed.max())
    )


def _speed_with_density(device: Device, medium: Medium, domain: Domain, local: bool) -> float:
    """By Lanczos iteration: a spectral derivative reaches too far for a local bound to hold."""
    domain, physics = replace(domain, pml=0, correction="warp"), Physics(True, local_density=local)
    workspace = Workspace(device, domain, physics)
    loaded = coefficients(medium, domain, physics)
    workspace.load(loaded)
    force, root = workspace.bind_force(0, "forward"), np.sqrt(loaded.stiffness)

    def restore(field: np.ndarray) -> np.ndarray:
        device.write(workspace.pressure[0], root * field.reshape(root.shape))
        force()
        return -(root * device.read(workspace.force)).astype(np.float32).ravel()

    start = np.random.default_rng(0).standard_normal(root.size, np.float32)
    operator = LinearOperator((root.size, root.size), restore, dtype=np.float32)
    largest = eigsh(operator, 1, which="LA", v0=start, ncv=10, tol=_EIGENVALUE_TOLERANCE)[0][0]
    courant = np.sqrt(largest * (1 + 2 * _EIGENVALUE_TOLERANCE)) / domain.highest_wavenumber
    return float(courant * domain.spacing / domain.step)
