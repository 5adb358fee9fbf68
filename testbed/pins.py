"""Where the measured steel pins lie, and how sharp a point's reflection image is."""

import numpy as np
from scipy.signal import peak_widths

import fwi

PINS = 1e-3 * np.array([[-9.5, 43.1], [10.6, 38.1]])


def peak_near(image: fwi.ReflectionImage, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The brightest pixel within 3 mm, and the full widths at half of it along each axis."""
    grid = image.grid
    near = np.linalg.norm(grid.points - place, axis=-1) < 3e-3
    cell = np.unravel_index((near * image.reflectivity).argmax(), grid.shape)
    lines = [image.reflectivity[(*cell[:a], slice(None), *cell[a + 1 :])] for a in range(grid.ndim)]
    widths = [peak_width(line, index) for line, index in zip(lines, cell)]
    return grid.points[cell], np.multiply(widths, grid.spacing)


def peak_width(line: np.ndarray, peak: int) -> float:
    """Return the full width at half of a peak's height, in samples."""
    whole = np.array([line[peak]], float), np.array([0]), np.array([len(line) - 1])
    return peak_widths(line, [peak], 0.5, whole)[0][0]
