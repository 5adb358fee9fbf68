"""The report's viewer: its maps, packed for viewer.js."""

import base64
import json
import zlib
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib import colormaps

from fwi.app.report import pictures
from fwi.app.report.scores import prior_share
from fwi.core.grid import Grid
from fwi.core.photoacoustic import IMAGE_UNITS, Image, maps_of
from fwi.core.reflection import ReflectionImage

# A map is stored in so many steps between its extremes, and with so many cells at most.
_STEPS, _MOST_CELLS = 2**14 - 1, 4e6
_MARGIN = 2  # cells
_PRIOR = (
    "This density is mostly the prior: {:.0f} % of its variation follows from the sound speed. It "
    "is no measurement of its own."
)
_SPREAD = "How far to trust each cell: the likely size of the error in its sound speed."


def resource(name: str) -> str:
    return files("fwi.app.report").joinpath(name).read_text(encoding="utf-8")


def html(
    image: Image | None,
    truth: Image | None,
    reflection: ReflectionImage | None,
    spread: np.ndarray | None,
) -> str:
    """Return the viewer in HTML, with its script and every map of these images."""
    first = image or reflection or truth
    assert first is not None
    box = pictures.view_box(first)
    if first.grid.ndim == 3:
        low, high = first.grid.box
        box = np.maximum(box[0], low), np.minimum(box[1], high)
    layers = []
    for name, grid, values, facts in _maps(image, truth, reflection, spread):
        if grid.ndim == first.grid.ndim:
            layers.append({"name": name.replace("_", " ")} | _layer(grid, values, box, **facts))
    data = {"box": (1e3 * np.array(box)).tolist(), "layers": layers}
    script = resource("viewer.js").replace(
        "/*EXAM*/ null", json.dumps(data).replace("<", "\\u003c")
    )
    return f'{resource("viewer.html")}<script type="module">{script}</script>'


def _maps(
    image: Image | None,
    truth: Image | None,
    reflection: ReflectionImage | None,
    spread: np.ndarray | None,
) -> Iterator[tuple[str, Grid, np.ndarray, dict[str, Any]]]:
    true = maps_of(truth) if truth else {}

    def facts(name: str, values: np.ndarray) -> dict[str, Any]:
        window = pictures.window(name, true.get(name, values))
        unit = IMAGE_UNITS[name]
        if name == "absorption":
            unit = unit.replace("^y", f"^{getattr(image or truth, 'absorption_power', 1):g}")
        return {"unit": unit, "colours": pictures.COLOURS[name], "window": window}

    if image:
        share = prior_share(image)
        for name, values in maps_of(image).items():
            note = _PRIOR.format(100 * share) if name == "density" and share > 0.5 else ""
            yield name, image.grid, values, facts(name, values) | {"note": note}
    if reflection:
        values = reflection.reflectivity
        yield "reflectivity", reflection.grid, values, facts("reflectivity", values)
    if image and spread is not None:
        style = {"unit": "m/s", "colours": "inferno", "window": (0, np.percentile(spread, 99.5))}
        yield "spread of sound speed", image.grid, spread, style | {"note": _SPREAD}
    if truth:
        for name, values in true.items():
            yield f"true {name}", truth.grid, values, facts(name, values)


def _layer(
    grid: Grid,
    values: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    unit: str,
    colours: str,
    window: tuple[float, float],
    note: str = "",
) -> dict[str, Any]:
    """Pack the part of a map that lies in the box, with lengths in mm.

    Its steps are stored as differences along the last axis, and byte by byte, to compress well.
    """
    last = np.array(grid.shape) - 1
    first = np.clip(np.floor(grid.index_of(box[0])) - _MARGIN, 0, last).astype(int)
    stop = np.clip(np.ceil(grid.index_of(box[1])) + _MARGIN, first, last).astype(int) + 1
    grid, values = (
        grid.part(first.tolist(), (stop - first).tolist()),
        values[tuple(map(slice, first, stop))],
    )
    if grid.cells > _MOST_CELLS:
        grid, values = _coarser(grid, values)
        note += " This map is shown on larger cells than its file has, to keep the page small."
    low, step = float(values.min()), float(np.ptp(values)) / _STEPS or 1.0
    steps = np.round((values - low) / step).astype("<u2").ravel()
    packed = np.diff(steps, prepend=np.uint16(0)).view(np.uint8).reshape(-1, 2).T
    return {
        "unit": unit,
        "note": note.strip(),
        "window": [float(end) for end in window],
        "colours": colormaps[colours](np.arange(256), bytes=True)[:, :3].ravel().tolist(),
        "shape": grid.shape,
        "spacing": [1e3 * h for h in grid.spacing],
        "origin": [1e3 * x for x in grid.origin],
        "low": low,
        "step": step,
        "data": base64.b64encode(zlib.compress(packed.tobytes(), 4)).decode(),
    }


def _coarser(grid: Grid, values: np.ndarray) -> tuple[Grid, np.ndarray]:
    """Average over blocks. The finest axes give way first, so a stack keeps its slices."""
    factors = np.ones(grid.ndim, int)
    while np.prod(grid.shape // factors) > _MOST_CELLS:
        factors[np.argmin(factors * grid.spacing)] += 1
    shape = grid.shape // factors
    blocks = values[tuple(map(slice, shape * factors))].reshape(
        np.column_stack([shape, factors]).ravel()
    )
    origin = grid.origin + (factors - 1) / 2 * grid.spacing
    coarse = Grid(tuple(shape), tuple(factors * grid.spacing), tuple(origin))
    return coarse, blocks.mean(axis=tuple(range(1, 2 * grid.ndim, 2)))
