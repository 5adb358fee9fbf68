"""The pictures of the objects that Python users hold."""

from functools import singledispatch
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fwi.app.report import movies, pictures
from fwi.app.report.page import embed
from fwi.core.medium import Medium
from fwi.core.movie import Movie
from fwi.core.optical import OpticalScan
from fwi.core.photoacoustic import Image, OpticalImage, Recording
from fwi.core.reflection import ReflectionImage
from fwi.core.returned import finite_array
from fwi.core.scan import Scan
from fwi.errors import InputError
from fwi.io.files import PathLike, replacing


@singledispatch
def plot(shown: Any, *arguments: Any, **keys: Any) -> Figure:
    """Each kind of object registers its own picture below."""
    raise TypeError(f"there is no picture of a {type(shown).__name__}")


def html(shown: Any) -> str:
    """Return what a notebook shows of an object."""
    picture = movies.gif(shown) if isinstance(shown, Movie) else plot(shown)
    return f"<p>{escape(repr(shown))}</p>{embed(picture, type(shown).__name__)}"


def save_movie(movie: Movie, path: PathLike) -> None:
    if Path(path).suffix.lower() != ".gif" or not Path(path).parent.is_dir():
        raise InputError(f"{path}: this must be a .gif file in a folder that exists")
    with replacing(path) as draft:
        draft.write_bytes(movies.gif(movie))


plot.register(Movie, movies.stills)


@plot.register(Medium)
@plot.register(OpticalImage)
@plot.register(ReflectionImage)
def _image(image: Image, truth: Image | None = None, through: Any = None) -> Figure:
    """Draw every map of an image. In 3D the planes meet at the point `through`."""
    cuts = None if through is None else list(enumerate(finite_array(through, (3,), "through")))
    if truth is None:
        return pictures.slices([("", image)], list(image.maps), cuts)
    if type(truth) is not type(image) or truth.grid.ndim != image.grid.ndim:
        raise InputError("truth must be an image of the same kind and dimensions")
    return pictures.slices([("image", image), ("truth", truth)], list(image.maps), cuts)


@plot.register
def _recording(recording: Recording, shot: int = 0) -> Figure:
    return _scan(recording.as_scan, shot)


@plot.register
def _optical_scan(scan: OpticalScan, shot: int = 0) -> Figure:
    """Draw the optodes, and what the detectors read of one source at the first frequency."""
    figure, ((places, light),) = pictures.panels_of(1, 2)
    for points, marker, label in (
        (scan.detectors, ".", "detectors"),
        (scan.sources, "+", "sources"),
    ):
        if points is not None:
            places.plot(*1e3 * points.T[:2], marker, label=label)
    places.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    places.legend(loc="center", fontsize="small")
    if scan.measurements is not None:
        light.semilogy(np.abs(scan.measurements[shot, :, 0]), ".")
    light.set(title=f"Source {shot}", xlabel="detector or pixel", ylabel="amplitude")
    return figure


@plot.register
def _scan(scan: Scan, shot: int = 0) -> Figure:
    """Draw the array with the emitters of one shot, what that shot recorded, and the pulse."""
    if scan.chosen(shot).ndim:
        raise InputError(f"shot must be one number, not {shot!r}")
    has_data = scan.has_waves or scan.delays is not None
    columns = 2 if has_data else 1
    figure, (panels,) = pictures.panels_of(1, columns if scan.pulse is None else columns + 1)
    firing = scan.emitters[scan.firing.emitters[shot]]
    for points, marker, label in (
        (scan.receivers, ".", "receivers"),
        (scan.emitters, "+", "emitters"),
        (firing, "r*", f"shot {shot}"),
    ):
        panels[0].plot(
            *1e3 * points.T[:2], marker, markersize=9 if "*" in marker else 4, label=label
        )
    panels[0].set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    panels[0].legend(loc="center", fontsize="small")
    if has_data:
        _shot(panels[1], scan, shot)
    if scan.pulse is not None:
        pulses = scan.waveforms.trimmed()
        pulse = pulses.values[scan.firing.emitters[shot, 0] % len(pulses.values)]
        panels[-1].plot(1e6 * pulses.time.times, pulse.real)
        panels[-1].set(title="The pulse", xlabel="time (µs)")
    return figure


def _shot(axes: Any, scan: Scan, shot: int) -> None:
    axes.set(title=f"Shot {shot}", ylabel="receiver")
    if scan.traces is not None:
        traces, times = np.real(scan.traces[shot]), 1e6 * scan.axis.times
        sizes = np.abs(traces[np.isfinite(traces)])
        limit = (np.percentile(sizes, 99) or sizes.max() if sizes.size else 0) or 1.0
        extent = times[0], times[-1], len(traces) - 0.5, -0.5
        axes.imshow(traces, "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        axes.set(xlabel="time (µs)", facecolor="0.7")
    elif scan.spectra is not None:
        axes.imshow(np.angle(scan.spectra[shot]), "twilight", aspect="auto")
        axes.set(title=f"Shot {shot}: phase", xlabel="number of the frequency", facecolor="0.7")
    elif scan.delays is not None:
        axes.plot(1e6 * scan.delays[scan.firing.emitters[shot, 0]], ".")
        axes.set(xlabel="receiver", ylabel="delay against water (µs)")
