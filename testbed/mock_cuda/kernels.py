"""The CUDA form of a source, built with the host's compiler and run one thread at a time."""

import ctypes
import re
from functools import cache

import numpy as np

from testbed.mock_cuda.linking import built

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


@cache
def _library(source):
    names = re.findall(r"^KERNEL\((\w+)", source, re.MULTILINE)
    return built(_PRELUDE + source + "".join(f"\nEXPOSE(fwi_{name})" for name in names))


class Kernel:
    """`codes` are NumPy's letters for its parameters' types, in capitals for a pointer."""

    def __init__(self, source, name):
        codes = _library(source)[f"codes_{name}"]
        codes.restype = ctypes.c_char_p
        self.codes, self._launch = codes().decode(), _library(source)[f"launch_{name}"]
        self._sizes = [8 if code.isupper() else np.dtype(code).itemsize for code in self.codes]

    def bound(self, machine, shape, arguments):
        """As the driver does, it copies each parameter's bytes from a list of addresses."""
        places = (ctypes.c_void_p * len(self.codes)).from_address(arguments)
        raw = b"".join(ctypes.string_at(p, n).ljust(8, b"\0") for p, n in zip(places, self._sizes))
        words, memory = np.frombuffer(raw, np.uint64), machine.memory
        arrays = {machine.on_card(w) for w, c in zip(words.tolist(), self.codes) if w and c < "a"}

        def run():
            pointers = words.ctypes.data + 8 * np.arange(len(words))
            self._launch((ctypes.c_uint * 4)(*shape), ctypes.c_void_p(pointers.ctypes.data))
            for start in arrays:
                memory.check_guards(start)

        return run
