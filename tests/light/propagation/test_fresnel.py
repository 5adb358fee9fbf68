"""Reflection at the surface, against Fresnel's laws in terms of the two angles."""

import numpy as np
import pytest
from scipy.integrate import quad

from fwi.light.propagation.fresnel import diffuse_reflectances, reflectance

INDEX = 1.4
CRITICAL = np.arcsin(1 / INDEX)


def by_angles(inside):
    if inside >= CRITICAL:
        return 1.0
    outside = np.arcsin(INDEX * np.sin(inside))
    less, more = inside - outside, inside + outside
    return ((np.sin(less) / np.sin(more)) ** 2 + (np.tan(less) / np.tan(more)) ** 2) / 2


def test_the_reflectance_is_the_mean_of_both_polarisations():
    angles = np.linspace(0.01, 1.5, 40)
    assert np.allclose(reflectance(np.cos(angles), INDEX), [*map(by_angles, angles)])


def test_the_diffuse_reflectances_are_its_first_two_moments():
    def moment(order):
        def weighted(angle):
            return (order + 1) * by_angles(angle) * np.cos(angle) ** order * np.sin(angle)

        return quad(weighted, 0, np.pi / 2, points=[CRITICAL])[0]

    assert diffuse_reflectances(INDEX) == pytest.approx((moment(1), moment(2)), rel=1e-5)
