"""From a medium to the coefficients and Fourier multipliers of the step.

In units where dx = dt = 1, and with density relative to water,

    p[n+1] - 2 p[n] + p[n-1] = w (sum_i D-_i b_i D+_i p[n] - a G(p[n], p[n-1]) + source)

with the stiffness w = density c^2, the buoyancy b = 1 / density on the faces between cells, and
the loss a G. Without density the sum is one Laplacian; without absorption there is no a G.

Either term also has a local form, which needs no transform of its own.

- Density (Mast et al. 2001). With r = density^(-1/2), the field is r p, the stiffness is c^2, and
  the sum is L - V, with the potential V = L(r) / r.
- Absorption. G is the sum of two memories of the field's acceleration: see relaxation.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfftn, rfftn
from scipy.ndimage import maximum_filter

from fwi.acoustics.wave.domain import Domain
from fwi.acoustics.wave.relaxation import Relaxation, dispersion, relaxation
from fwi.core.medium import WATER_DENSITY, Medium
from fwi.core.spectrum import falling_edge

_NEPERS_PER_METRE = 100 * np.log(10) / 20  # in one dB/cm
_MEGAHERTZ = 2e6 * np.pi
# Within this of y = 1, a sound speed at zero frequency is far from any measurable one.
_NEAR_LINEAR = 0.05
_POTENTIAL_REACH = 3
# The local forms are for soft tissue: these densities, a fit that is this close, and so little
# absorption that the shortest waves are stiffened by at most this share.
LOCAL_DENSITIES, _RELAXATION_ERROR, _MOST_STIFFENING = (750, 1400), 0.08, 0.08


@dataclass(frozen=True)
class Physics:
    """The terms that a run needs. A medium pays only for these."""

    density: bool = False
    absorption: bool = False
    centre_frequency: float = 1e6
    """Dispersion is expanded about it, so it is best near the middle of the band."""
    local_density: bool = False
    local_absorption: bool = False

    @property
    def is_staggered(self) -> bool:
        return self.density and not self.local_density

    @property
    def is_fractional(self) -> bool:
        return self.absorption and not self.local_absorption

    @classmethod
    def of(cls, medium: Medium, centre_frequency: float) -> "Physics":
        return cls(
            medium.density is not None
            and bool(np.abs(medium.density - WATER_DENSITY).max() > 1e-3),
            medium.absorption is not None and bool(medium.absorption.any()),
            centre_frequency,
        )


@dataclass(frozen=True, eq=False)
class Coefficients:
    stiffness: np.ndarray
    buoyancy: list[np.ndarray]
    loss: np.ndarray | None
    power: float
    potential: np.ndarray | None = None
    rates: np.ndarray | None = None
    """Of local absorption: the two poles, and then their weights."""
    active: np.ndarray | None = None
    """The cells on which the local terms are computed."""

    def part(self, box: tuple[slice, ...]) -> "Coefficients":
        maps = {name: getattr(self, name) for name in ("stiffness", "loss", "potential", "active")}
        parts = {name: values[box] for name, values in maps.items() if values is not None}
        return replace(self, buoyancy=[b[box] for b in self.buoyancy], **parts)


def lacks_reference(medium: Medium) -> bool:
    """Whether the speed has to be taken at the centre frequency, for want of a usable one."""
    near_linear = abs(medium.absorption_power - 1) <= _NEAR_LINEAR + 1e-9
    return medium.reference_frequency is None and near_linear


def _slowness_shift(medium: Medium, power: float, frequency: float) -> float:
    """Kramers-Kronig: the slowness at `frequency` less the medium's own, per unit absorption."""
    omega = 2 * np.pi * frequency
    if medium.reference_frequency is not None:
        return float(dispersion(omega, 2 * np.pi * medium.reference_frequency, power))
    return (
        0.0 if lacks_reference(medium) else float(np.tan(np.pi * power / 2)) * omega ** (power - 1)
    )


def local_coefficients(
    values: dict[str, np.ndarray], power: float, medium: Medium, domain: Domain, physics: Physics
) -> tuple[np.ndarray, np.ndarray | None]:
    """Stiffness and loss, cell by cell, of `values`. `medium` says to what they refer."""
    speed = values["sound_speed"]
    density = values["density"] / WATER_DENSITY if physics.is_staggered else 1.0
    per_step = float(domain.step / domain.spacing)
    if not physics.absorption:
        return density * (speed * per_step) ** 2, None

    # A in: attenuation per cell = A k^y, with k in radians per cell.
    absorption = values["absorption"].astype(float) * _NEPERS_PER_METRE / _MEGAHERTZ**power
    speed = 1 / (1 / speed + absorption * _slowness_shift(medium, power, physics.centre_frequency))
    if physics.local_absorption:
        omega, squared = 2 * np.pi * physics.centre_frequency, (speed * per_step) ** 2
        share = 2 * speed * absorption * omega ** (power - 1)
        offset = relaxation_for(power, domain, physics).offset
        return density * squared / (1 - share * offset), share / (density * squared)
    attenuation = absorption * (speed / domain.spacing) ** power * domain.spacing
    # G has no dispersion at the centre frequency's wavenumber in water. Cancel what it has at
    # that frequency's wavenumber here.
    centre, slowness = centre_wavenumber(domain, physics), domain.water_speed / speed
    speed = speed * (1 + attenuation * slowness * dispersion(centre * slowness, centre, power))
    courant = speed * per_step
    return density * courant**2, 2 * attenuation / (courant * density)


def coefficients(medium: Medium, domain: Domain, physics: Physics) -> Coefficients:
    """`medium` is on the domain's grid."""
    values = {str(name): values for name, values in medium.maps.items()}
    stiffness, loss = local_coefficients(values, medium.absorption_power, medium, domain, physics)
    buoyancy = []
    if physics.is_staggered:
        rho = values["density"]
        buoyancy = [2 * WATER_DENSITY / (rho + np.roll(rho, -1, axis)) for axis in range(rho.ndim)]
    loaded = Coefficients(stiffness, buoyancy, loss, medium.absorption_power)
    if not (physics.local_density or physics.local_absorption):
        return loaded
    # A gradient needs the local terms all over the mask, also where they are still zero.
    active = np.zeros(stiffness.shape, bool) if medium.mask is None else medium.mask.copy()
    if physics.local_density:
        active = potential_cells(active | (np.abs(values["density"] - WATER_DENSITY) > 1e-3))
        root = density_root(values["density"])
        loaded = replace(loaded, potential=active * laplacian(root - 1, domain) / root)
    if physics.local_absorption:
        fitted, active = relaxation_for(loaded.power, domain, physics), active | (loss != 0)
        loaded = replace(loaded, rates=np.append(fitted.poles, fitted.weights))
    return replace(loaded, active=active)


def density_root(density: np.ndarray) -> np.ndarray:
    """r."""
    return np.sqrt(WATER_DENSITY / density.astype(float))


def potential_cells(mask: np.ndarray) -> np.ndarray:
    """Where a density on these cells has a potential. Further off it is faint, and alternates."""
    return maximum_filter(mask, 2 * _POTENTIAL_REACH + 1)


def laplacian(values: np.ndarray, domain: Domain) -> np.ndarray:
    """The step's own, on the host."""
    axes = [*map(np.fft.fftfreq, values.shape[:-1]), np.fft.rfftfreq(values.shape[-1])]
    k = np.ix_(*(2 * np.pi * axis for axis in axes))
    symbol = Symbols(domain, Physics(), 1.0).laplacian(k)
    return irfftn(symbol * rfftn(values), values.shape)


def relaxation_for(power: float, domain: Domain, physics: Physics) -> Relaxation:
    return relaxation(power, 2 * np.pi * physics.centre_frequency * domain.step)


def cheapest(physics: Physics, medium: Medium, domain: Domain) -> Physics:
    """With each local form that is accurate for this medium, and stable with the other's step.

    `medium` is on the domain's grid, and its mask is where its density may change.
    """
    local_density = local_absorption = False
    if physics.density and medium.density is not None and medium.mask is not None:
        (low, high), outside = LOCAL_DENSITIES, medium.density[~medium.mask]
        is_soft = low <= medium.density.min() and medium.density.max() <= high
        local_density = bool(is_soft and np.allclose(outside, WATER_DENSITY, 0, 1e-3))
    if physics.absorption and medium.absorption is not None and domain.correction == "warp":
        fitted, trial = (
            relaxation_for(medium.absorption_power, domain, physics),
            replace(physics, density=False, local_absorption=True),
        )
        values = {str(name): field for name, field in medium.maps.items()}
        stiffness, loss = local_coefficients(values, medium.absorption_power, medium, domain, trial)
        gain = float(np.abs(stiffness * loss).max()) * fitted.stiffening
        local_absorption = fitted.error < _RELAXATION_ERROR and gain < _MOST_STIFFENING
    return replace(physics, local_density=local_density, local_absorption=local_absorption)


def centre_wavenumber(domain: Domain, physics: Physics) -> float:
    return np.pi * physics.centre_frequency / domain.nyquist


class Symbols:
    """The step's Fourier multipliers. `power` may change; refresh the tables when it does."""

    def __init__(self, domain: Domain, physics: Physics, power: float) -> None:
        self.power = power
        self._domain, self._centre = domain, centre_wavenumber(domain, physics)

    def laplacian(self, k: Sequence[np.ndarray]) -> np.ndarray:
        return -(self._corrected(self._magnitude(k)) ** 2)

    def derivative(self, axis: int, side: int, k: Sequence[np.ndarray]) -> np.ndarray:
        """Half a cell forwards (side = 1) or backwards (-1). Two of them give the Laplacian."""
        length = np.sqrt(sum(part**2 for part in k))
        gain = self._corrected(self._magnitude(k)) / np.maximum(length, 1e-30)
        return 1j * k[axis] * np.exp(0.5j * side * k[axis]) * gain

    def loss(self, lag: int, reverse: bool, k: Sequence[np.ndarray]) -> np.ndarray:
        """The part of G that acts on p[n - lag]."""
        return self._loss(lag, reverse, self._magnitude(k), self.power)

    def loss_by_power(self, lag: int, reverse: bool, k: Sequence[np.ndarray]) -> np.ndarray:
        """The derivative of `loss` with respect to the exponent."""
        magnitude, h = self._magnitude(k), 1e-5
        above, below = (self._loss(lag, reverse, magnitude, self.power + e) for e in (h, -h))
        return (above - below) / (2 * h)

    def _magnitude(self, k: Sequence[np.ndarray]) -> np.ndarray:
        return np.minimum(np.sqrt(sum(part**2 for part in k)), self._domain.highest_wavenumber)

    def _corrected(self, k: np.ndarray) -> np.ndarray:
        courant = self._domain.courant
        return k if self._domain.correction == "warp" else 2 / courant * np.sin(courant * k / 2)

    def _loss(self, lag: int, reverse: bool, k: np.ndarray, power: float) -> np.ndarray:
        """G = k^y p_t - c k^2 dispersion(k) p.

        For a wave that turns by theta in a step, cos(theta) p[n] - p[n-1] is in phase with p_t
        at step n. A plain backward difference would lag by half a step.
        """
        courant = self._domain.courant
        half_sine = courant * self._corrected(k) / 2
        half_cosine = np.sqrt(1 - half_sine**2)
        positive = np.maximum(k, 1e-12)
        damping = np.where(k > 0, positive**power, 0)
        bending = k * 2 * half_sine * dispersion(positive, self._centre, power)
        if self._domain.correction == "warp":
            damping = damping / half_cosine
        else:
            bending = bending * half_cosine
        if reverse:
            # Backwards, waves regain what they lost. Above the band there is only error, which
            # must go on decaying.
            share = k / self._domain.highest_wavenumber
            damping = damping * (1 - 2 * falling_edge(share, 0.9, 1.0))
        return -damping if lag else damping * (1 - 2 * half_sine**2) - bending
