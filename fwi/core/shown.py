"""Scans and images can draw themselves, also as the value of a notebook's cell."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown:
    """A base class that gives data a `plot` method, and a picture in notebooks."""

    drawn_by: ClassVar[str]

    def plot(self, *arguments: Any, **keys: Any) -> "Figure":
        """Draw this scan, image or movie.

        Args:
            *arguments: The same as `keys`, by position.
            **keys: An image takes a `truth` to draw beside it, and in 3D the point `through`, in m,
                at which its planes meet. A scan takes the index of a `shot`, and a movie its
                `frames`.

        Returns:
            A Matplotlib figure.
        """
        return load_drawing_module().plot(self, *arguments, **keys)

    def _repr_html_(self) -> str:
        return load_drawing_module().html(self)


def load_drawing_module() -> Any:
    """Load the module that draws, which the package names when it is imported."""
    return import_module(Shown.drawn_by)


def describe_image(image: Any, units: dict[str, str]) -> str:
    """Return one line with an image's grid, and the range of each of its maps."""
    grid = image.grid
    spacing = " x ".join(dict.fromkeys(f"{1e3 * step:.3g}" for step in grid.spacing))
    maps = (f"; {n} {v.min():.5g} to {v.max():.5g} {units[n]}" for n, v in image.maps.items())
    cells = " x ".join(map(str, grid.shape))
    return f"<{type(image).__name__}: {cells} cells of {spacing} mm{''.join(maps)}>"
