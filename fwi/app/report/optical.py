"""The summary and the report's sections of optical tomography, finished or not."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.app.report import pictures
from fwi.app.report.page import embed
from fwi.app.report.scores import likeness, relative_errors
from fwi.core.photoacoustic import Image
from fwi.light.reconstruction import Snapshot


def summary(snapshot: Snapshot, seconds: float, truth: Image | None) -> dict[str, Any]:
    """Return the keys that an optical reconstruction adds to `summary.json`."""
    found: dict[str, Any] = {"seconds": {"reconstruct": seconds}}
    found["residuals"] = {"optics": snapshot.state.residuals}
    if truth and truth.grid.ndim == snapshot.state.image.grid.ndim:
        errors = relative_errors(snapshot.state.image, truth)
        found["relative_error_percent"] = {n: errors[n] for n in snapshot.parameters if n in errors}
        factors = {
            n: likeness(snapshot.state.image, truth, f"optical_{n}") for n in snapshot.parameters
        }
        for index, key in enumerate(("correlation", "deviation")):
            found[key] = {name: pair[index] for name, pair in factors.items() if pair}
    return found


def details(snapshot: Snapshot) -> list[str]:
    """Return the report's section on the fit, in HTML."""
    if not snapshot.state.residuals:
        return []
    return ["<h2>The fit</h2>", embed(_fit(snapshot), "The fit")]


def _fit(snapshot: Snapshot) -> Figure:
    """Draw the error by iteration, and for a run that has ended, the light that it predicts."""
    fit, columns = snapshot.fit, 1
    if fit:
        columns = 3 if np.imag(fit["measured"]).any() else 2
    figure, (panels,) = pictures.panels_of(1, columns)
    panels[0].semilogy(100 * np.array(snapshot.state.residuals), ".-")
    panels[0].set(xlabel="iteration", ylabel="error of the light (%)")
    for axes, part, label in zip(panels[1:], (np.real, np.imag), ("log amplitude", "phase (rad)")):
        for name, style in (("measured", "k."), ("predicted", "C1+")):
            axes.plot(
                1e3 * fit["distances"][:4000],
                part(fit[name][:4000]),
                style,
                markersize=3,
                label=name,
            )
        axes.set(xlabel="distance from the source (mm)", ylabel=f"{label}, less the start's")
        axes.legend()
    return figure
