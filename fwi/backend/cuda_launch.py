"""The CUDA form of the kernels, and the shape of their launches. Needs no CuPy."""

import numpy as np

from fwi.backend.signatures import source

NVRTC_OPTIONS = ("--std=c++17",)
_BLOCK = 128
_WARP = 32
# A large card runs about so many threads at once.
_RESIDENT_THREADS = 2**18
# Kernels stride over whatever a launch does not cover.
_MOST_BLOCKS = (2**31 - 1, 65535)


def cuda_source(real: np.dtype) -> str:
    name = "float" if real == np.float32 else "double"
    return f"#define FWI_CUDA\ntypedef {name} real;\n{source()}"


def launch_shape(extent: tuple[int, ...]) -> tuple[tuple[int, int], tuple[int, int]]:
    """Grid and block for (items,) or (rows, columns), as kernels/launch.h indexes them."""

    def blocks(count: int, size: int, axis: int) -> int:
        return min(max(-(-int(count) // size), 1), _MOST_BLOCKS[axis])

    if len(extent) == 1:
        return (blocks(extent[0], _BLOCK, 0), 1), (_BLOCK, 1)
    # A warp that sweeps a whole row works out the row's place once. Rows are shared between blocks
    # only where they are too few to fill the card.
    rows, parts = _BLOCK // _WARP, blocks(_RESIDENT_THREADS, _WARP * max(int(extent[0]), 1), 1)
    return (blocks(extent[0], rows, 0), min(blocks(extent[1], _WARP, 1), parts)), (_WARP, rows)
