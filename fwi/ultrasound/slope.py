"""Whether a stack's object slopes too much for its slices to be right in 2D."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from fwi.calibration.coverage import beam_thickness
from fwi.calibration.preparation import CalibratedScan
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import Medium

SLOPING_OUTLINE = FindingKind(
    "sloping_outline",
    "The object's outline slopes by up to {degrees:.0f} degrees in slice(s) {slices}. A slice "
    "averages over its beam, which is about {thickness:.0f} mm thick, so skin and other edges that "
    "slope are smeared there, and the contrast beside them is too low.",
    "`stack: volume` mends a part of that.",
    "In a stack whose waves spread in 3D, the outline moves by over a wavelength within the beam's "
    "thickness.",
)

# The outline is where a ray from outside first meets this share of the strong contrast.
_EDGE, _RAYS = 0.6, 90
# In m/s: a slice with less holds no object.
_FAINTEST = 4.0


def of_slope(
    prepared: CalibratedScan, images: Sequence[Medium], heights: np.ndarray
) -> Iterator[Finding]:
    """A slice averages over its beam, within which an outline must move by under a wavelength."""
    if prepared.instrument.spreading != 3 or len(images) < 2:
        return
    water, order = prepared.scan.water, np.argsort(heights)
    wavelength, thickness = water / prepared.band.spectrum.centre, beam_thickness(prepared)
    radii = np.array([_radius(images[index], water, wavelength) for index in order])
    slopes = np.abs(np.gradient(radii, heights[order]))
    if (steep := slopes * thickness > wavelength).any():
        yield SLOPING_OUTLINE(
            degrees=np.degrees(np.arctan(slopes.max())),
            slices=", ".join(map(str, np.sort(order[steep]))),
            thickness=1e3 * thickness,
        )


def _radius(image: Medium, water: float, wavelength: float) -> float:
    """The median distance of the outline from the object's middle."""
    grid = image.grid
    contrast = np.abs(gaussian_filter(image.sound_speed - water, wavelength / 8 / grid.spacing[0]))
    if contrast.max() < _FAINTEST:
        return 0.0
    points = grid.points[
        contrast > _EDGE * np.quantile(contrast[contrast > 0.2 * contrast.max()], 0.9)
    ]
    places = (points - points.mean(axis=0)) @ [1, 1j]
    furthest, ray = np.zeros(_RAYS), (np.angle(places) / (2 * np.pi) * _RAYS).astype(int) % _RAYS
    np.maximum.at(furthest, ray, np.abs(places))
    return float(np.median(furthest[furthest > 0])) if furthest.any() else 0.0
