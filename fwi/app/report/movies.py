"""A wave field over its medium. In 3D it is the vertical plane through the field's peak."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fwi.app.report.pictures import panels_of
from fwi.core.movie import Movie
from fwi.errors import InputError

_MILLISECONDS = 80
_STILLS = 4


def _planes(movie: Movie) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Return the pressures and the sound speed in one plane, and the two axes that span it."""
    speed = movie.medium.on(movie.grid, float(movie.medium.sound_speed.flat[0])).sound_speed
    if movie.grid.ndim == 2:
        return movie.pressure, speed, [0, 1]
    plane = int(np.abs(movie.pressure).max(axis=(0, 1, 3)).argmax())
    return movie.pressure[:, :, plane], speed[:, plane], [0, 2]


def _draw(
    axes: Any, movie: Movie, frame: int, planes: tuple[np.ndarray, np.ndarray, list[int]]
) -> Any:
    pressure, speed, shown = planes
    x, y = (1e3 * movie.grid.axes[axis] for axis in shown)
    limit = np.percentile(np.abs(pressure), 99.5) or 1.0
    style = {"origin": "lower", "extent": (x[0], x[-1], y[0], y[-1])}
    picture = axes.imshow(pressure[frame].T, "RdBu_r", vmin=-limit, vmax=limit, **style)
    contrast = np.abs(speed - speed.flat[0]).T
    axes.imshow(0 * contrast, "gray", alpha=0.3 * contrast / max(contrast.max(), 1.0), **style)
    axes.plot(*1e3 * movie.elements.T[shown], "k.", markersize=2)
    axes.set(xlabel="x (mm)", ylabel=f"{'xyz'[shown[1]]} (mm)", title=_title(movie, frame))
    return picture


def _title(movie: Movie, frame: int) -> str:
    return f"{1e6 * movie.times[frame]:.1f} µs"


def stills(movie: Movie, frames: Any = None) -> Figure:
    """Draw the frames with these numbers side by side, or else a few from all over the movie."""
    count, planes = len(movie.times), _planes(movie)
    usual = (
        np.arange(count) if count <= _STILLS else np.arange(1, _STILLS + 1) * count // (_STILLS + 1)
    )
    try:
        chosen = usual if frames is None else np.arange(count)[np.ravel(frames)]
    except IndexError:
        raise InputError(f"frames must be some of 0 to {count - 1}, not {frames!r:.60}") from None
    figure, (panels,) = panels_of(1, len(chosen))
    for axes, frame in zip(panels, chosen):
        _draw(axes, movie, frame, planes)
    return figure


def gif(movie: Movie) -> bytes:
    """Return the movie as an animated GIF."""
    (figure, ((axes,),)), planes = panels_of(1, 1), _planes(movie)
    figure.set_dpi(80)
    canvas, picture, frames = FigureCanvasAgg(figure), _draw(axes, movie, 0, planes), []
    for frame, pressure in enumerate(planes[0]):
        picture.set_data(pressure.T)
        axes.set_title(_title(movie, frame))
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB").quantize(64))
    buffer = io.BytesIO()
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0
    )
    return buffer.getvalue()
