"""The step in plain NumPy, with complex transforms and whole-array rolls. Slow, and easy to check.

Units are dx = dt = 1. It shares no code with the kernels.
"""

import numpy as np


def multiply(symbol, field):
    return np.fft.ifftn(symbol * np.fft.fftn(field)).real


class Oracle:
    def __init__(self, domain, coefficients, loss_symbols=None):
        shape = domain.grid.shape
        self.c, self.ndim = coefficients, len(shape)
        self.k = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in shape))
        length = np.sqrt(sum(k**2 for k in self.k))
        held = np.minimum(length, domain.highest_wavenumber)
        if domain.correction == "kspace":
            held = 2 * np.sin(domain.courant * held / 2) / domain.courant
        self.kappa = held / np.where(length > 0, length, 1)
        self.laplacian = -(held**2)
        self.loss = loss_symbols and [loss_symbols(lag, False, self.k) for lag in (0, 1)]
        tables = [domain.damping(n).reshape(4, n) for n in shape]
        self.s = [*np.ix_(*(table[0] for table in tables)), 0][:3]
        self.s_face = np.ix_(*(table[1] for table in tables))
        self.now, self.before, self.integral = (np.zeros(shape) for _ in range(3))
        self.psi = [np.zeros(shape) for _ in shape]

    def force(self):
        p = self.now
        if self.c.buoyancy:
            total = 0
            for k, b in zip(self.k, self.c.buoyancy):
                ahead, behind = (1j * k * self.kappa * np.exp(0.5j * side * k) for side in (1, -1))
                total = total + multiply(behind, b * multiply(ahead, p))
        else:
            total = multiply(self.laplacian, p)
        if self.loss:
            total -= self.c.loss * (multiply(self.loss[0], p) + multiply(self.loss[1], self.before))
        return total

    def step(self, source=0):
        p, old, s = self.now, self.before, self.s
        mean = (p + old) / 2
        integral = self.integral + mean
        mean_integral = (integral + self.integral) / 2
        divergence = 0
        for i, face in enumerate(self.s_face):
            a, b = s[(i + 1) % 3], s[(i + 2) % 3]
            drive = (a + b - face) * (np.roll(mean, -1, i) - mean)
            drive = drive + a * b * (np.roll(mean_integral, -1, i) - mean_integral)
            self.psi[i] = ((1 - face / 2) * self.psi[i] + drive) / (1 + face / 2)
            divergence = divergence + self.psi[i] - np.roll(self.psi[i], 1, i)
        one, two = sum(s), s[0] * s[1] + s[1] * s[2] + s[2] * s[0]
        new = 2 * p - (1 - one / 2 + two / 2) * old - s[0] * s[1] * s[2] * integral
        new = new + self.c.stiffness * (self.force() + source + divergence)
        self.before, self.now, self.integral = p, new / (1 + one / 2 + two / 2), integral
