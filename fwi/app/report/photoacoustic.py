"""The summary and the report's sections of a photoacoustic run, finished or not."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.acoustics.signal.band import evenly_spaced_indices
from fwi.app.report import pictures
from fwi.app.report.page import embed
from fwi.app.report.scores import relative_errors
from fwi.core.photoacoustic import Image, OpticalImage
from fwi.photoacoustics.reconstruction import Snapshot


def summary(
    snapshot: Snapshot, seconds: float, truth: Image | None, first_values: dict[str, float]
) -> dict[str, Any]:
    """Return the keys of `summary.json`. `first_values` are those of `reconstruct.start`."""
    image = snapshot.state.image
    found: dict[str, Any] = {
        "seconds": {"reconstruct": seconds},
        "residuals": snapshot.state.residuals,
    }
    found["calibration"] = snapshot.calibration.found
    if image.wavelengths is not None:
        found["wavelengths"] = list(dict.fromkeys(image.wavelengths.tolist()))
    if truth:
        found["relative_error_percent"] = relative_errors(image, truth)
    if truth and image.diffusion is not None:
        guess = (np.full(image.grid.shape, value) for value in first_values.values())
        start = OpticalImage(image.grid, None, *guess)
        found["start_relative_error_percent"] = relative_errors(start, truth)
    return found


def details(snapshot: Snapshot) -> list[str]:
    """Return the report's sections on the flashes, the residuals and the traces, in HTML."""
    parts, image = [], snapshot.state.image
    if image.initial_pressure is not None and len(image.initial_pressure) > 1:
        parts += ["<h2>Flashes</h2>", embed(_flashes(image, image.initial_pressure), "Flashes")]
    if residuals := snapshot.state.residuals:
        parts += ["<h2>Residuals</h2>", embed(_curves(residuals), "Residuals")]
    if comparison := snapshot.comparison:
        parts += ["<h2>Traces</h2>", embed(pictures.compared(comparison, "Flash 0"), "Traces")]
    return parts


def _flashes(image: OpticalImage, pressures: np.ndarray) -> Figure:
    """Draw a few flashes from all over the stack."""

    def title(flash: int) -> str:
        colour = [] if image.wavelengths is None else [f"{1e9 * image.wavelengths[flash]:.0f} nm"]
        frame = [] if image.frames is None else [f"frame {image.frames[flash]}"]
        return ", ".join(colour + frame) or f"flash {flash}"

    shown = [
        (title(i), OpticalImage(image.grid, pressures[i][None]))
        for i in evenly_spaced_indices(len(pressures), 5)
    ]
    return pictures.slices(shown, ["initial_pressure"])


def _curves(residuals: dict[str, list[float]]) -> Figure:
    figure = Figure((7, 3.4), layout="constrained")
    axes = figure.subplots()
    for stage, values in residuals.items():
        axes.semilogy(np.arange(len(values)) + 1, values, ".-", label=stage)
    axes.set(xlabel="iteration", ylabel="relative residual")
    axes.legend().set_visible(len(residuals) < 8)
    return figure
