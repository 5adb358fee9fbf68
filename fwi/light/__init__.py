"""Optical tomography: absorption and scattering from the light that leaves a body."""
