"""Figures of a run. They need no display."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fwi.app.report.scores import prior_share
from fwi.calibration.summary import CalibrationSummary
from fwi.core.grid import Box
from fwi.core.photoacoustic import IMAGE_UNITS, Image, OpticalImage, maps_of
from fwi.core.reflection import ReflectionImage
from fwi.core.traces import Comparison
from fwi.ultrasound.records import LevelRecord

COLOURS = {"sound_speed": "viridis", "absorption": "magma", "density": "cividis"}
COLOURS |= {"optical_absorption": "magma", "diffusion": "viridis", "initial_pressure": "gray"}
COLOURS |= {"reflectivity": "gray", "optical_scattering": "viridis", "saturation": "coolwarm"}
COLOURS |= {"oxyhaemoglobin": "inferno", "deoxyhaemoglobin": "inferno"}
RECONSTRUCTION = "reconstruction"
_PANEL = 3.7
_LEAST_BLOOD = 0.25
_TERMS = {"gains": ("gain", 1.0), "delays": ("delay (ns)", 1e9)}


class Picture(Figure):
    """A figure that a notebook shows, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return png(self, 80)


def panels_of(rows: int, columns: int, height: float = _PANEL) -> tuple[Figure, np.ndarray]:
    """Return an empty figure, and its axes as rows and columns."""
    figure = Picture((_PANEL * columns + 1, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def png(figure: Figure, dpi: int = 100) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def view_box(medium: Image) -> Box:
    """Return the box around an image's mask, or around its grid if it has none."""
    mask = getattr(medium, "mask", None)
    if mask is None or not mask.any():
        return medium.grid.box
    low, high = medium.grid.box_of(mask)
    margin = 0.04 * (high - low).max() + max(medium.grid.spacing)
    return low - margin, high + margin


def _draw(
    axes: Axes,
    medium: Image,
    name: str,
    cut: tuple[int, float] | None,
    box: Box,
    **style: Any,
) -> Any:
    grid, maps, shown = medium.grid, maps_of(medium), [0, 1]
    values = maps[name]
    if name == "saturation":  # which means nothing where there is no blood
        total = maps["oxyhaemoglobin"] + maps["deoxyhaemoglobin"]
        values = np.where(total > _LEAST_BLOOD * np.quantile(total, 0.999), values, np.nan)
    elif isinstance(medium, OpticalImage) and medium.mask is not None:
        values = np.where(medium.mask, values, np.nan)
    if cut:
        axis, position = cut
        values = values.take(int(np.abs(grid.axes[axis] - position).argmin()), axis)
        shown = [other for other in range(3) if other != axis]
    low, high = grid.box
    extent = [
        1e3 * (end[i] + side * grid.spacing[i] / 2)
        for i in shown
        for end, side in ((low, -1), (high, 1))
    ]
    picture = axes.imshow(values.T, origin="lower", extent=tuple(extent), **style)
    x, y = shown
    axes.set(xlim=(1e3 * box[0][x], 1e3 * box[1][x]), ylim=(1e3 * box[0][y], 1e3 * box[1][y]))
    axes.set(xlabel=f"{'xyz'[x]} (mm)", ylabel=f"{'xyz'[y]} (mm)")
    axes.set_facecolor(tuple(picture.to_rgba(values[:1, 0])[0]))  # water, beyond the grid
    return picture


def slices(
    media: Sequence[tuple[str, Image]],
    names: Sequence[str],
    cuts: Sequence[tuple[int, float]] | None = None,
    reflection: ReflectionImage | None = None,
) -> Figure:
    """Draw a column for each titled medium and a row for each map, in the last medium's colours.

    A volume is cut at the positions in `cuts`, or else in three planes. A `reflection` goes below
    the first column.
    """
    last = media[-1][1]
    if isinstance(first := media[0][1], OpticalImage):  # it also holds what was not reconstructed
        names = [name for name in names if np.ptp(first.maps[name])] or names
        if first.initial_pressure is None and first.grid.ndim == 3 and not cuts:
            values = first.maps[names[0]]
            apart = np.abs(values - np.median(values))
            cuts = list(enumerate(first.grid.points.reshape(-1, 3)[apart.argmax()]))
    box = view_box(last)
    planes = [None] if last.grid.ndim == 2 else cuts or list(enumerate((box[0] + box[1]) / 2))
    rows = [(name, cut, media) for name in names for cut in planes]
    rows += [("reflectivity", cut, [("", reflection)]) for cut in planes if reflection]
    figure, panels = panels_of(len(rows), len(media), 0.9 * _PANEL)
    for (name, cut, shown), row in zip(rows, panels):
        having = [(axes, *titled) for axes, titled in zip(row, shown) if name in titled[1].maps]
        low, high = window(name, maps_of(having[-1][2])[name])
        label = f"{name.replace('_', ' ')} ({IMAGE_UNITS[name]})"
        for axes in set(row) - {axes for axes, *_ in having}:
            axes.set_axis_off()
        for axes, title, medium in having:
            picture = _draw(axes, medium, name, cut, box, cmap=COLOURS[name], vmin=low, vmax=high)
            plane = f"{'xyz'[cut[0]]} = {round(1e3 * cut[1])} mm" if cut else ""
            notes = [title, plane]
            if name == "density" and title == RECONSTRUCTION and prior_share(medium) > 0.5:
                notes.append("mostly the prior")
            axes.set_title(", ".join(filter(None, notes)))
            is_last = axes is having[-1][0]
            figure.colorbar(picture, ax=axes, shrink=0.85, label=label if is_last else "")
    return figure


def window(name: str, values: np.ndarray) -> tuple[float, float]:
    """Return the values at the two ends of a map's colours."""
    if name == "saturation":
        return 0.0, 1.0
    low, high = np.percentile(values, [0, 99.9] if name == "reflectivity" else [0.02, 99.98])
    return float(low), float(max(high, low + 1e-6 * abs(low)))


def misfit_curves(levels: Sequence[LevelRecord]) -> Figure:
    """Draw the residual against the evaluations, level after level."""
    figure, ((axes,),) = panels_of(1, 1)
    figure.set_figwidth(2 * _PANEL)
    start = 0.0
    for level in levels:
        counts = np.linspace(0, level.evaluations, len(level.residuals), endpoint=False)
        axes.semilogy(start + counts, level.residuals, ".-", label=f"{1e3 * level.spacing:g} mm")
        start += level.evaluations
    axes.set(xlabel="evaluations", ylabel="relative residual")
    axes.legend(ncols=3)
    return figure


def compared(comparison: Comparison, source: str) -> Figure:
    """Draw one shot's measured data beside the predicted ones. `source` names the shot."""
    if comparison.times is None:
        return _compared_spectra(comparison, source)
    measured, predicted, times = comparison.measured, comparison.predicted, 1e6 * comparison.times
    figure, (panels,) = panels_of(1, 3)
    limit = np.percentile(np.abs(measured), 99) or 1.0
    shown = {"measured": measured, "measured less predicted": measured - predicted}
    for axes, (title, traces) in zip(panels, shown.items()):
        extent = times[0], times[-1], len(traces) - 0.5, -0.5
        shades = axes.imshow(
            traces / limit, "RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent
        )
        figure.colorbar(shades, ax=axes, label="pressure (relative)")
        axes.set(title=f"{source}: {title}", xlabel="time (µs)", ylabel="receiver")
    latest = int(np.abs(measured).argmax(axis=1).argmax())
    near = np.abs(times - times[np.abs(measured[latest]).argmax()]) < 8e6 * comparison.period
    panels[2].plot(times[near], measured[latest, near], "k", label="measured")
    panels[2].plot(times[near], predicted[latest, near], "C1--", label="predicted")
    panels[2].set(title=f"Receiver {latest}", xlabel="time (µs)")
    panels[2].legend()
    return figure


def _compared_spectra(comparison: Comparison, source: str) -> Figure:
    """Compare the spectra at the lowest, the middle and the highest frequency that was used."""
    measured, predicted = comparison.measured, comparison.predicted
    assert comparison.frequencies is not None
    used = np.flatnonzero(measured.any(axis=0))
    used = used[np.argsort(comparison.frequencies[used])]
    figure, (panels,) = panels_of(1, 3)
    for axes, line in zip(panels, used[[0, len(used) // 2, -1]]):
        axes.plot(np.abs(measured[:, line]), "k", label="measured")
        axes.plot(np.abs(predicted[:, line]), "C1--", label="predicted")
        axes.plot(np.abs(measured - predicted)[:, line], "C0", label="their difference")
        title = f"{source}: {comparison.frequencies[line] / 1e3:.0f} kHz"
        axes.set(title=title, xlabel="receiver", ylabel="magnitude")
    panels[0].legend(fontsize="small")
    return figure


def array_and_gains(
    emitters: np.ndarray, receivers: np.ndarray, calibration: CalibrationSummary
) -> Figure:
    """Draw the elements from above, and the gains and delays that were found for them."""
    found = calibration.found
    kinds = [kind for kind in _TERMS if f"receiver_{kind}" in found]
    figure, (panels,) = panels_of(1, 1 + len(kinds))
    for role, marker, elements in (("receiver", ".", receivers), ("emitter", "+", emitters)):
        positions, dead = 1e3 * elements, found.get(f"dead_{role}s", [])
        panels[0].plot(*positions.T[:2], marker, markersize=4, label=f"{role}s")
        if dead:
            panels[0].plot(
                *positions[dead].T[:2],
                "rx" if role == "emitter" else "ro",
                fillstyle="none",
                label=f"{role}s left out",
            )
        for axes, kind in zip(panels[1:], kinds):
            label, factor = _TERMS[kind]
            axes.plot(factor * np.array(found[f"{role}_{kind}"]), marker, label=f"{role}s")
            axes.set(xlabel="element", ylabel=label)
    panels[0].set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    panels[0].legend(loc="center", fontsize="small")
    return figure
