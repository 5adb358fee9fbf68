import cupy
import numpy as np


def empty_pinned(shape, dtype=float, order="C"):
    array = np.full(shape, np.nan if np.dtype(dtype).kind == "f" else -1, dtype)
    cupy.counts["allocations"] += 1
    cupy.pinned[id(array)] = array
    return array
