// A complex FFT of one vector's width of lines at once: lane j of every element is line j.
//
// Working across lines needs no shuffles, so every butterfly runs at the full vector width. The
// forward transform (decimation in frequency) leaves its output in digit-reversed order, and the
// inverse (decimation in time) takes that order. A convolution never has to sort it.

#include <utility>
#include <vector>

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif
constexpr int LANES = VECTOR_BYTES / sizeof(real);
constexpr double TAU = 6.283185307179586476925;

typedef real Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef real LooseVector __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));

// GCC copies a plain struct in half vectors, and every load of such a copy then stalls.
struct Complex {
  Vector re, im;
  Complex() = default;
  Complex(Vector re, Vector im) : re(re), im(im) {}
  Complex(const Complex& other) : re(other.re), im(other.im) {}
  Complex& operator=(const Complex& other) { return re = other.re, im = other.im, *this; }
};
struct Twiddle {
  real re, im;
};

INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(Complex a, real b) { return {a.re * b, a.im * b}; }
INLINE Complex operator*(Complex a, Twiddle b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE Complex times_minus_i(Complex a) { return {a.im, -a.re}; }
INLINE Complex conjugate(Complex a) { return {a.re, -a.im}; }
inline Twiddle root_of_unity(Index k, Index n) {
  return {real(std::cos(TAU * k / n)), real(-std::sin(TAU * k / n))};
}

#define UNROLLED _Pragma("GCC unroll 16")

// The forward DFT of R values, for R a power of two up to 8 or an odd prime.
template <int R>
INLINE void butterfly(Complex* x) {
  if constexpr (R % 2 == 1) {
    Complex sum[R / 2 + 1], difference[R / 2 + 1];
    const Complex first = x[0];
    UNROLLED for (int j = 1; j <= R / 2; ++j) {
      sum[j] = x[j] + x[R - j];
      difference[j] = times_minus_i(x[j] - x[R - j]);
      x[0] = x[0] + sum[j];
    }
    UNROLLED for (int k = 1; k <= R / 2; ++k) {
      Complex even = first, odd = Complex();
      UNROLLED for (int j = 1; j <= R / 2; ++j) {
        even = even + sum[j] * real(std::cos(TAU * j * k / R));
        const Complex term = difference[j] * real(std::sin(TAU * j * k / R));
        odd = j == 1 ? term : odd + term;
      }
      x[k] = even + odd;
      x[R - k] = even - odd;
    }
  } else {
    Complex even[R / 2], odd[R / 2];
    UNROLLED for (int j = 0; j < R / 2; ++j) even[j] = x[2 * j], odd[j] = x[2 * j + 1];
    butterfly<R / 2>(even);
    butterfly<R / 2>(odd);
    UNROLLED for (int k = 0; k < R / 2; ++k) {
      Complex turned = 4 * k >= R ? times_minus_i(odd[k]) : odd[k];
      if (R == 8 && k % 2) turned = (turned + times_minus_i(turned)) * real(std::sqrt(0.5));
      x[k] = even[k] + turned;
      x[k + R / 2] = even[k] - turned;
    }
  }
}

// Swapping real and imaginary parts on the way in and out turns a forward DFT into an inverse.
template <bool inverse>
INLINE Complex oriented(Complex a) {
  return inverse ? Complex{a.im, a.re} : a;
}

template <int R, bool inverse, bool twiddled>
INLINE void stage_butterfly(Complex* at, int span, const Twiddle* twiddle) {
  Complex x[R];
  UNROLLED for (int r = 0; r < R; ++r) {
    x[r] = oriented<inverse>(at[r * span]);
    if (inverse && twiddled && r) x[r] = x[r] * twiddle[r];
  }
  butterfly<R>(x);
  UNROLLED for (int r = 0; r < R; ++r) {
    if (!inverse && twiddled && r) x[r] = x[r] * twiddle[r];
    at[r * span] = oriented<inverse>(x[r]);
  }
}

template <int R, bool inverse>
static void run_stage(Complex* __restrict line, int n, int span, const Twiddle* __restrict twiddles) {
  for (Complex* block = line; block < line + n; block += R * span) {
    stage_butterfly<R, inverse, false>(block, span, nullptr);
    for (int j = 1; j < span; ++j) stage_butterfly<R, inverse, true>(block + j, span, twiddles + j * R);
  }
}

class LineFft {
 public:
  const int n;
  std::vector<int> frequency;  // the frequency that each position of the output holds

  // n has no prime factor above 7.
  explicit LineFft(int n) : n(n), frequency(n, 0) {
    for (int length = n, digit = 1; length > 1;) {
      const int radix = pick_radix(length), span = length / radix;
      Stage stage{radix, span, {}};
      for (int j = 0; j < length; ++j)
        stage.twiddles.push_back(root_of_unity((j / radix) * (j % radix), length));
      stages.push_back(std::move(stage));
      for (int i = 0; i < n; ++i) frequency[i] += digit * (i / span % radix);
      digit *= radix;
      length = span;
    }
  }

  void forward(Complex* line) const {
    for (const Stage& stage : stages) run<false>(stage, line);
  }

  // Not normalised.
  void inverse(Complex* line) const {
    for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage) run<true>(*stage, line);
  }

 private:
  struct Stage {
    int radix, span;
    std::vector<Twiddle> twiddles;
  };
  std::vector<Stage> stages;

  // The last stage has no twiddles, so the radix that saves most from that comes last.
  static int pick_radix(int length) {
    for (int radix : {3, 5, 7})
      if (length % radix == 0) return radix;
    const int twos = __builtin_ctz(length);
    return twos == 1 ? 2 : twos % 3 ? 4 : 8;
  }

  template <bool inverse>
  void run(const Stage& s, Complex* line) const {
    switch (s.radix) {
      case 2: return run_stage<2, inverse>(line, n, s.span, s.twiddles.data());
      case 3: return run_stage<3, inverse>(line, n, s.span, s.twiddles.data());
      case 4: return run_stage<4, inverse>(line, n, s.span, s.twiddles.data());
      case 5: return run_stage<5, inverse>(line, n, s.span, s.twiddles.data());
      case 7: return run_stage<7, inverse>(line, n, s.span, s.twiddles.data());
      default: return run_stage<8, inverse>(line, n, s.span, s.twiddles.data());
    }
  }
};

template <int start, int... i>
INLINE Vector interleave(Vector a, Vector b, std::integer_sequence<int, i...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (start + i / 2 + i % 2 * LANES)...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){(start + i / 2 + i % 2 * LANES)...});
#endif
}

// Transposes a square tile: out[j * out_step] lane i = in[i * in_step] lane j.
INLINE void transpose(const Vector* in, int in_step, Vector* out, int out_step) {
  constexpr auto lanes = std::make_integer_sequence<int, LANES>();
  Vector a[LANES], b[LANES];
  UNROLLED for (int i = 0; i < LANES; ++i) a[i] = in[i * in_step];
  UNROLLED for (int round = 1; round < LANES; round *= 2) {
    UNROLLED for (int i = 0; i < LANES / 2; ++i) {
      b[2 * i] = interleave<0>(a[i], a[i + LANES / 2], lanes);
      b[2 * i + 1] = interleave<LANES / 2>(a[i], a[i + LANES / 2], lanes);
    }
    UNROLLED for (int i = 0; i < LANES; ++i) a[i] = b[i];
  }
  UNROLLED for (int i = 0; i < LANES; ++i) out[i * out_step] = a[i];
}
