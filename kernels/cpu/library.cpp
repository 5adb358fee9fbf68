// The CPU build of every kernel. CMake compiles it once per precision and instruction set.

#include <algorithm>

#include "../launch.h"

#include "../rays.h"
#include "../selection.h"
#include "../spectrum.h"
#include "../step.h"
#include "../transducers.h"

#include "line_fft.h"

#include "blocked_fft.h"
#include "sweep.h"

// Asked of the baseline build, which runs anywhere: 0 baseline, 1 AVX2, 2 AVX-512.
EXPORT int fwi_instruction_level() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
                 __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw")
             ? 2
             : 1;
#else
  return 0;
#endif
}
