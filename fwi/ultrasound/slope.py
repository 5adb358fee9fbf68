"""Whether a stack's object slopes too much for its slices to be right in 2D."""

from collections.abc import Iterator, Sequence

import numpy as np

from fwi.calibration.coverage import beam_thickness
from fwi.calibration.preparation import CalibratedScan
from fwi.core.findings import Finding, FindingKind
from fwi.core.medium import Medium
from fwi.ultrasound.segmentation import object_mask

SLOPING_OUTLINE = FindingKind(
    "sloping_outline",
    "The object's outline slopes by up to {degrees:.0f} degrees in slice(s) {slices}. A slice "
    "averages over its beam, which is about {thickness:.0f} mm thick, so skin and other edges that "
    "slope are smeared there, and the contrast beside them is too low.",
    "`stack: volume` mends a part of that.",
    "In a stack whose waves spread in 3D, the outline moves by over a wavelength within the beam's "
    "thickness.",
)


def of_slope(
    calibrated: CalibratedScan, images: Sequence[Medium], heights: np.ndarray
) -> Iterator[Finding]:
    """A slice averages over its beam, within which an outline must move by under a wavelength."""
    if calibrated.instrument.spreading != 3 or len(images) < 2:
        return
    water, order = calibrated.scan.water, np.argsort(heights)
    wavelength, thickness = water / calibrated.band.spectrum.centre, beam_thickness(calibrated)
    radii = np.array([_radius(images[index], water) for index in order])
    slopes = np.abs(np.gradient(radii, heights[order]))
    if (steep := slopes * thickness > wavelength).any():
        yield SLOPING_OUTLINE(
            degrees=np.degrees(np.arctan(slopes.max())),
            slices=", ".join(map(str, np.sort(order[steep]))),
            thickness=1e3 * thickness,
        )


def _radius(image: Medium, water: float) -> float:
    """Return the radius of a disc that has the object's area."""
    return float(np.sqrt(object_mask(image, water).sum() * np.prod(image.grid.spacing) / np.pi))
