// The CPU build of every kernel. CMake compiles it once per precision and instruction set.

#include <algorithm>
#include <chrono>
#if defined(__x86_64__)
#include <cpuid.h>
#endif

#include "../launch.h"

#include "../echoes.h"
#include "../harmonics.h"
#include "../rays.h"
#include "../selection.h"
#include "../shells.h"
#include "../spectrum.h"
#include "../step.h"
#include "../transducers.h"

#include "line_fft.h"

#include "blocked_fft.h"
#include "sweep.h"
#include "transport.h"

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
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
  asm("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));  // the registers that the system keeps
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2) || !has(saved, 0x6)) return 0;
  return 1 + (has(b, bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW) && has(saved, 0xe0));
#else
  return 0;
#endif
}
