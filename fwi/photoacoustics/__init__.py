"""Photoacoustic images: the initial pressure, and the optical coefficients behind it."""
