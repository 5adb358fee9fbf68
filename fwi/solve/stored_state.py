"""The stored states of optimisers on photoacoustic and optical problems, of any release."""

from typing import Any

import numpy as np

from fwi.solve.base import Optimiser


def restore_stored(optimiser: Optimiser, stored: dict[str, Any]) -> None:
    """Let an optimiser go on from a checkpoint's state.

    Release 0.1.0 had no `Problem` here. Its points had the shape of their maps, and it did not
    divide the objective by the first misfit, which is as if that had been one.
    """
    if "misfits" not in stored:
        points = {"estimate": stored["x"]} | stored
        flat: dict[str, Any] = {
            name: np.ravel(points[name])
            for name in ("x", "estimate", "ahead", "anchor")
            if name in points
        }
        flat["last"] = [np.ravel(vector) for vector in stored.get("last", ())]
        stored = optimiser.state() | stored | flat | {"misfits": [1.0] * stored["iteration"]}
    optimiser.restore(stored)
