"""Real CuPy and NVRTC on a machine with no GPU, over a mock of CUDA's runtime, driver and cuFFT.

Call `install` before CuPy is first imported. It then sees no driver, but within `plugged_in`.
The mock cannot show races, cuFFT's own behaviour, or speed.
"""

import gc
import os
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from testbed.mock_cuda import linking, runtime, transforms
from testbed.mock_cuda.machine import Machine

STARTUP = os.pathsep.join(str(Path(__file__).parent / part) for part in ("startup", "../.."))
"""As PYTHONPATH, it gives a new Python two cards."""


@cache
def install():
    assert "cupy" not in sys.modules, "CuPy's modules have already looked up the real functions"
    os.environ["CUPY_CACHE_DIR"] = str(Path(tempfile.gettempdir()) / f"fwi-mock-{os.getuid()}")
    linking.replace("cupy_backends.cuda.api.runtime", runtime.Runtime())
    linking.replace("cupy_backends.cuda.api.driver", driver := runtime.Driver())
    transforms.load()
    from cupy.cuda import compiler

    compile_module = compiler._compile_module_with_cache

    def noting_source(source, *arguments, **options):
        driver.source = source
        return compile_module(source, *arguments, **options)

    compiler._compile_module_with_cache = noting_source


@contextmanager
def plugged_in(**options):
    """A `Machine`, with these options."""
    install()
    import cupy

    machine = Machine.current = Machine(**options)
    pool = cupy.cuda.MemoryPool()
    before, cupy._default_memory_pool = cupy._default_memory_pool, pool
    cupy.cuda.set_allocator(pool.malloc if machine.has_pool else None)
    try:
        yield machine
        machine.wait()
    finally:
        gc.collect()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
        cupy._default_memory_pool, Machine.current = before, Machine(driver=0)
