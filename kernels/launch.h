// What lets one kernel source build for the CPU and for CUDA.
//
// A kernel is a loop over rows and, inside it, over the contiguous columns of a row; or one
// loop over independent items. On the CPU rows go to OpenMP threads and columns to vector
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
#if defined(__SSE__)
#include <xmmintrin.h>
#endif

using std::fabs;
using std::floor;
using std::sqrt;

// The field ahead of a wave front and deep in the PML decays into denormals, which are slow.
struct FlushDenormals {
#if defined(__SSE__)
  const unsigned saved = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(saved | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(saved); }
#endif
};

#define EXPORT extern "C" __attribute__((visibility("default")))

// A kernel is called with a list of its arguments, each at the start of a word of 64 bits. So a
// whole time loop can be written down, and run without Python: see cpu/library.cpp.
template <class T>
inline T unpacked(const Index* word) {
  T value;
  std::memcpy(&value, word, sizeof value);
  return value;
}

template <class... T, size_t... i>
inline void call_with(void (*kernel)(T...), const Index* words, std::index_sequence<i...>) {
  kernel(unpacked<T>(words + i)...);
}

template <class... T>
inline void call_with(void (*kernel)(T...), const Index* words) {
  call_with(kernel, words, std::index_sequence_for<T...>());
}

#define KERNEL(name, ...)                                                         \
  static void run_##name(int threads, __VA_ARGS__);                               \
  EXPORT void fwi_##name(const Index* words) { call_with(run_##name, words); }    \
  static void run_##name(int threads, __VA_ARGS__)
#define INLINE static inline __attribute__((always_inline))
#define ON_THREADS                                             \
  _Pragma("omp parallel num_threads(threads) if(threads > 1)") \
  if ([[maybe_unused]] FlushDenormals flush; true)

#define FOR_ROWS(row, count) \
  ON_THREADS _Pragma("omp for schedule(static) nowait") for (Index row = 0; row < (count); ++row)
#define FOR_COLUMNS(column, begin, end) \
  _Pragma("omp simd") for (Index column = (begin); column < (end); ++column)
#define FOR_ITEMS FOR_ROWS
#define FOR_UNEVEN_ITEMS(item, count) \
  ON_THREADS _Pragma("omp for schedule(dynamic, 64) nowait") for (Index item = 0; item < (count); ++item)
#define FOR_LANES(lane, count) _Pragma("omp simd") for (int lane = 0; lane < (count); ++lane)

#endif
