// What lets one kernel source build for the CPU and for CUDA.
//
// A kernel is a loop over rows and, inside it, over the contiguous columns of a row; or one
// loop over independent items. On the CPU rows go to threads and columns to vector
// lanes. On CUDA both come from the thread's index. Kernels have no barriers, no atomics and no
// shared memory, so their results do not depend on the number of threads.
//
// The build defines `real` as float or double. Python reads each KERNEL's parameter list to
// check its arguments, so keep to the types in fwi/backend/signatures.py.

typedef long long Index;

#ifdef FWI_CUDA

#define KERNEL(name, ...) extern "C" __global__ void fwi_##name(__VA_ARGS__)
#define INLINE static __device__ __forceinline__

// A thread owns the same columns in every loop over a row, wherever the loop starts, so
// overlapping loops of one row never race.
INLINE int first_owned_column(int begin) {
  const int stride = gridDim.y * blockDim.x;
  const int column = begin - begin % stride + blockIdx.y * blockDim.x + threadIdx.x;
  return column < begin ? column + stride : column;
}

#define FOR_ROWS(row, count)                                              \
  for (Index row = (Index)blockIdx.x * blockDim.y + threadIdx.y; row < (count); \
       row += (Index)gridDim.x * blockDim.y)
#define FOR_COLUMNS(column, begin, end) \
  for (int column = first_owned_column(begin); column < (end); column += gridDim.y * blockDim.x)
#define FOR_ITEMS(item, count)                                                \
  for (Index item = (Index)blockIdx.x * blockDim.x + threadIdx.x; item < (count); \
       item += (Index)gridDim.x * blockDim.x)
#define FOR_UNEVEN_ITEMS FOR_ITEMS
#define FOR_LANES(lane, count) _Pragma("unroll") for (int lane = 0; lane < (count); ++lane)

#else

#include <cmath>
#include <cstring>
#include <utility>

#include "cpu/team.h"

using std::fabs;
using std::floor;
using std::sqrt;

#if defined(_WIN32)
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// A kernel is called with a list of its arguments, each at the start of a word of 64 bits. So a
// whole time loop can be written down, and run without Python: see cpu/library.cpp.
template <class T>
inline T unpacked(const Index* word) {
  T value;
  std::memcpy(&value, word, sizeof value);
  return value;
}

template <class... T, size_t... i>
inline void call_with(void (*kernel)(Thread, T...), Thread thread, const Index* words,
                      std::index_sequence<i...>) {
  kernel(thread, unpacked<T>(words + i)...);
}

template <class... T>
inline void call_with(void (*kernel)(Thread, T...), Thread thread, const Index* words) {
  call_with(kernel, thread, words, std::index_sequence_for<T...>());
}

// The first word is the number of threads, each of which runs the whole kernel.
#define KERNEL(name, ...)                                                                     \
  static void run_##name(const Thread thread, __VA_ARGS__);                                   \
  EXPORT void fwi_##name(const Index* words) {                                                \
    const Work work = [](Thread own, const Index* rest) { call_with(run_##name, own, rest); }; \
    Team::run(unpacked<int>(words), work, words + 1);                                         \
  }                                                                                           \
  static void run_##name(const Thread thread, __VA_ARGS__)
#define INLINE static inline __attribute__((always_inline))

#define FOR_ROWS(row, rows) \
  for (Index row = thread.first(rows), row##_end = thread.end(rows); row < row##_end; ++row)
#define FOR_COLUMNS(column, begin, end) \
  _Pragma("omp simd") for (Index column = (begin); column < (end); ++column)
#define FOR_ITEMS FOR_ROWS
// Neighbouring items cost about the same, so the threads take short runs of them in turn.
#define FOR_UNEVEN_ITEMS(item, items)                 \
  for (Index item = 16 * thread.index; item < (items); \
       item += 1 + (item % 16 == 15) * 16 * (thread.count - 1))
#define FOR_LANES(lane, count) _Pragma("omp simd") for (int lane = 0; lane < (count); ++lane)

#endif
