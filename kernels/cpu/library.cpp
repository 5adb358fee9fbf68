// The CPU build of every kernel. CMake compiles it once per precision and instruction set.

#include <algorithm>
#include <chrono>

#include "../launch.h"

#include "../echoes.h"
#include "../harmonics.h"
#include "../rays.h"
#include "../selection.h"
#include "../spectrum.h"
#include "../step.h"
#include "../transducers.h"

#include "line_fft.h"

#include "blocked_fft.h"
#include "sweep.h"

// A program is a list of calls, each of a kernel's address, the call's length in words, and the
// arguments. This runs them from `at` on, and returns where it paused to let Python see Ctrl-C.
EXPORT Index fwi_run(const Index* program, Index at, Index end) {
  const auto pause = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
  do {
    unpacked<void (*)(const Index*)>(program + at)(program + at + 2);
    at += program[at + 1];
  } while (at < end && std::chrono::steady_clock::now() < pause);
  return at;
}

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
