"""The CUDA form of a source, built with the host's compiler and run one thread at a time."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from . import cuda, ndarray

# Parameter types come from the compiler, not from fwi's own reading of the source.
_PRELUDE = r"""
#include <cmath>
#include <utility>
#include <type_traits>
using std::sqrt;
struct Dim { unsigned x, y; };
static Dim threadIdx, blockIdx, blockDim, gridDim;
#define __global__
#define __device__
#define __forceinline__ inline

template <class T> constexpr char code() {
  using U = std::remove_cv_t<std::remove_pointer_t<T>>;
  const char c = std::is_same_v<U, float> ? 'f' : std::is_same_v<U, double> ? 'd'
               : std::is_same_v<U, short> ? 'h' : std::is_same_v<U, int> ? 'i'
               : std::is_same_v<U, long long> ? 'q' : '?';
  return std::is_pointer_v<T> ? c - 32 : c;
}
template <class... A> const char* codes(void (*)(A...)) {
  static const char text[] = {code<A>()..., 0};
  return text;
}
// Threads run last to first, so that nothing can rely on their natural order.
template <class... A, std::size_t... I>
void run(void (*kernel)(A...), void** a, std::index_sequence<I...>) {
  for (blockIdx.x = gridDim.x; blockIdx.x-- > 0;)
    for (blockIdx.y = gridDim.y; blockIdx.y-- > 0;)
      for (threadIdx.y = blockDim.y; threadIdx.y-- > 0;)
        for (threadIdx.x = blockDim.x; threadIdx.x-- > 0;) kernel(*(A*)a[I]...);
}
template <class... A> void launch(void (*kernel)(A...), const unsigned* d, void** a) {
  gridDim = {d[0], d[1]}, blockDim = {d[2], d[3]};
  run(kernel, a, std::index_sequence_for<A...>());
}
#define EXPOSE(k) \
  extern "C" const char* codes_##k() { return codes(k); } \
  extern "C" void launch_##k(const unsigned* d, void** a) { launch(k, d, a); }
"""


class RawModule:
    def __init__(self, *, code=None, options=()):
        if not isinstance(options, tuple) or re.search(r"#include <", code.split("#else")[0]):
            raise TypeError("options must be a tuple, and NVRTC has no host headers")
        self._code, self._options = code, options

    def compile(self, log_stream=None):
        names = re.findall(r"^KERNEL\((\w+)", self._code, re.MULTILINE)
        text = _PRELUDE + self._code + "".join(f"\nEXPOSE(fwi_{name})" for name in names)
        digest = hashlib.sha256(text.encode()).hexdigest()[:16]
        library = Path(tempfile.gettempdir()) / f"fwi-standin-{os.getuid()}-{digest}.so"
        if not library.exists():
            draft = library.with_suffix(f".{os.getpid()}")
            command = ["c++", "-O2", "-shared", "-fPIC", "-w", *self._options, "-xc++", "-"]
            subprocess.run([*command, "-o", draft], input=text.encode(), check=True)
            draft.replace(library)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        codes = self._library[f"codes_{name}"]
        codes.restype = ctypes.c_char_p
        return RawKernel(name, codes().decode(), self._library[f"launch_{name}"])


class RawKernel:
    def __init__(self, name, codes, launch):
        self._name, self._codes, self._launch = name, codes, launch

    def __call__(self, grid, block, args):
        if not all(isinstance(part, tuple) for part in (grid, block, args)):
            raise TypeError("grid, block and arguments must be tuples")
        if grid[0] >= 2**31 or grid[1] > 65535 or np.prod(block) > 1024 or min(*grid, *block) < 1:
            raise ValueError(f"{self._name}: invalid launch {grid}, {block}")
        if len(args) != len(self._codes):
            raise TypeError(f"{self._name} takes {len(self._codes)} arguments")
        values = [self._pack(code, value) for code, value in zip(self._codes, args)]
        cuda.submit(lambda: self._run(grid, block, args, values))

    def _run(self, grid, block, args, values):
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        self._launch((ctypes.c_uint * 4)(*grid, *block), pointers)
        for value in args:
            if isinstance(value, ndarray):
                value.check_guards()

    def _pack(self, code, value):
        dtype = np.dtype(code.lower())
        if code.islower():
            if not isinstance(value, np.generic) or value.dtype != dtype:
                raise TypeError(f"{self._name}: {value!r} is not a {dtype} scalar")
            return np.array([value])
        if value is None:
            return np.zeros(1, np.uint64)
        if not isinstance(value, ndarray) or value.dtype != dtype:
            raise TypeError(f"{self._name}: expected a {dtype} device array")
        if not value.flags.c_contiguous:
            raise TypeError(f"{self._name}: a strided view would be read as contiguous")
        return np.array([value._values.ctypes.data], np.uint64)
