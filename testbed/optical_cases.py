"""The twelve cases of table 4.2 of Jia's thesis, as `optical` sections, and how they are scored."""

import numpy as np

from fwi.core.interpolation import sampled
from fwi.core.photoacoustic import OpticalImage

DISC = {
    "shape": {"radius": 0.01},
    "optodes": {"sources": {"count": 10}, "detectors": {"count": 40, "turn": 0.5}},
    "centres": [(-0.004, 0.003), (0.004, 0.003), (0.0, -0.005)],
    "radius": 0.0025,
}
_HEIGHTS = [0.00375, 0.01125, 0.01875, 0.02625]
CYLINDER = {
    "shape": {"radius": 0.01, "height": 0.03, "centre": [0, 0, 0.015]},
    "optodes": {
        "sources": {"count": 4, "heights": _HEIGHTS},
        "detectors": {"count": 16, "heights": _HEIGHTS, "turn": 0.5},
    },
    "centres": [(-0.005, 0.0, 0.01), (0.005, 0.0, 0.02)],
    "radius": 0.003,
}
# The body; each object's absorption and reduced scattering in 1/m; and for each map that is
# reconstructed, the thesis' best correlation and its best deviation.
CASES = {
    1: (DISC, [(20, 1000)], {"absorption": (0.85, 0.53)}),
    2: (DISC, [(20, 1000), (10, 1000), (5, 1000)], {"absorption": (0.86, 0.51)}),
    3: (DISC, [(20, 1000), (15, 1000), (5, 1000)], {"absorption": (0.85, 0.53)}),
    4: (CYLINDER, [(20, 1000)], {"absorption": (0.78, 0.62)}),
    5: (CYLINDER, [(20, 1000), (5, 1000)], {"absorption": (0.79, 0.62)}),
    6: (DISC, [(10, 2000)], {"scattering": (0.88, 0.47)}),
    7: (DISC, [(10, 2000), (10, 1000), (10, 500)], {"scattering": (0.87, 0.50)}),
    8: (DISC, [(10, 2000), (10, 1500), (10, 500)], {"scattering": (0.87, 0.50)}),
    9: (CYLINDER, [(10, 2000)], {"scattering": (0.81, 0.58)}),
    10: (CYLINDER, [(10, 2000), (10, 500)], {"scattering": (0.76, 0.66)}),
    11: (
        DISC,
        [(30, 1000), (30, 1000), (10, 1500)],
        {"absorption": (0.77, 0.65), "scattering": (0.87, 0.51)},
    ),
    12: (
        CYLINDER,
        [(30, 1000), (10, 500)],
        {"absorption": (0.48, 0.99), "scattering": (0.80, 0.59)},
    ),
}


def section_of(case: int) -> dict:
    """The data come from a finer mesh, and have no noise, as the thesis' have none."""
    body, objects, maps = CASES[case]
    inclusions = [
        {"centre": centre, "radius": body["radius"], "absorption": a, "scattering": s}
        for centre, (a, s) in zip(body["centres"], objects)
    ]
    scan = {"frequencies": [600e6], "reference": True, "tissue": {"inclusions": inclusions}}
    return {"shape": body["shape"], "parameters": [*maps], "simulate": body["optodes"] | scan}


def scores(image: OpticalImage, truth: OpticalImage, name: str) -> tuple[float, float]:
    """The correlation, and the error over the truth's own deviation, within the body."""
    found = image.maps[f"optical_{name}"][image.mask]
    true = sampled(truth.maps[f"optical_{name}"], truth.grid, image.grid, image.mask)
    return np.corrcoef(found, true)[0, 1], np.sqrt(np.mean((found - true) ** 2)) / true.std()
