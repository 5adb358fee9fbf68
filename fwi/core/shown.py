"""Data that can draw itself, also as the value of a notebook's cell."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown:
    drawn_by: ClassVar[str]

    def plot(self, *arguments: Any, **keys: Any) -> "Figure":
        """A Matplotlib figure. An image takes a `truth`, a scan a `shot`, and a movie `frames`."""
        return drawing().plot(self, *arguments, **keys)

    def _repr_html_(self) -> str:
        return drawing().html(self)


def drawing() -> Any:
    """Load the module that draws, which the package names when it is imported."""
    return import_module(Shown.drawn_by)


def described(image: Any, units: dict[str, str]) -> str:
    """In one line: its grid, and the range of each of its maps."""
    grid = image.grid
    spacing = " x ".join(dict.fromkeys(f"{1e3 * step:.3g}" for step in grid.spacing))
    maps = (f"; {n} {v.min():.5g} to {v.max():.5g} {units[n]}" for n, v in image.maps.items())
    cells = " x ".join(map(str, grid.shape))
    return f"<{type(image).__name__}: {cells} cells of {spacing} mm{''.join(maps)}>"
