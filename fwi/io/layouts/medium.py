"""Media among named arrays, as Stride and k-Wave save them, or as one bare array of speeds."""

import numpy as np

from fwi.core.medium import TISSUE_POWER, Medium
from fwi.errors import InputError
from fwi.io.formats.common.axes import medium_grid
from fwi.io.formats.common.variables import Variables
from fwi.io.sources import MediumSource

_NAMES = {
    "sound_speed": ("sound_speed", "medium.sound_speed", "c0", "data", "array"),
    "density": ("density", "medium.density", "rho0"),
    "absorption": ("absorption", "medium.alpha_coeff", "alpha_coeff"),
    "power": ("absorption_power", "medium.alpha_power", "alpha_power"),
    "spacing": ("spacing", "space.spacing", "dx", "kgrid.dx"),
}


def holds_medium(variables: Variables) -> bool:
    """Return whether the arrays' names show that they are a medium, and not a scan."""
    return "space.spacing" in variables or any(n in variables for n in _NAMES["sound_speed"][:3])


def medium_from_variables(variables: Variables, hints: MediumSource) -> Medium:
    """Find a medium's maps and its grid among a file's arrays."""

    def first(*names: str) -> np.ndarray | None:
        name = next((name for name in names if name in variables), None)
        return None if name is None else variables[name].read()

    found = {key: first(*names) for key, names in _NAMES.items()}
    if hints.variable:
        found["sound_speed"] = first(hints.variable)
    if found["sound_speed"] is None:
        raise InputError(f"give medium.variable, the sound speed, from: {variables}")
    # k-Wave's C++ input files end in Nx, and hold their arrays with the axes reversed.
    reverse = "c0" in variables and "Nx" in variables
    maps = {
        key: (values.T if reverse else values).squeeze().astype(np.float32)
        for key in ("sound_speed", "density", "absorption")
        if (values := found[key]) is not None
    }
    shapes = {values.shape for values in maps.values() if values.ndim}
    if len(shapes) != 1:
        raise InputError(f"its maps must share one shape of two or three axes, not {shapes or ()}")
    shape = shapes.pop()
    steps = [found["spacing"], first("dy", "kgrid.dy"), first("dz", "kgrid.dz")]
    spacing = tuple(float(h) for step in steps if step is not None for h in step.ravel())
    origin = first("origin")
    if "absorption" in maps and found["power"] is None and maps["absorption"].any():
        raise InputError("it has absorption, but no alpha_power")
    whole = {key: np.broadcast_to(values, shape).copy() for key, values in maps.items()}
    reference = first("reference_frequency")
    medium = Medium(
        medium_grid(
            shape,
            spacing[: len(shape)] or None,
            None if origin is None else tuple(origin.ravel().tolist()),
            hints,
        ),
        whole["sound_speed"],
        whole.get("density"),
        whole.get("absorption"),
        TISSUE_POWER if found["power"] is None else float(found["power"].item()),
        None if reference is None else float(reference.item()),
        None if (mask := first("mask")) is None else mask.astype(bool),
    )
    medium.check_values()
    return medium
