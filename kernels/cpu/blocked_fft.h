// Fourier multipliers on the CPU, out_j = IFFT sum_i M_ji FFT in_i, in three passes over memory:
//
//   1. each x plane, while it is in cache: a real transform along y, then one along z;
//   2. each line along x: transform, multiply, transform back;
//   3. the inverse of 1.
//
// In 2D there is one plane and z plays the part of x. A spectrum is (x, tile of ky, kz) of
// Complex, whose lanes are the ky of a tile; kx and kz stay in digit-reversed order. Multipliers
// are (tile of ky, kz, kx) of Vector, the order in which pass 2 reads them.

struct Term {
  Index input, output;
  const Vector *re, *im;  // im is null for a real multiplier
};

INLINE void prefetch(const void* address, int bytes) {
  for (int i = 0; i < bytes; i += 64) __builtin_prefetch((const char*)address + i, 0, 2);
}

class BlockedFft {
 public:
  const int nx, ny, nz, half, tiles, blocks;
  const Index plane;  // odd, so that a line along x does not fall into one cache set
  const LineFft along_x, along_y, along_z;

  // ny is even and nz is at least LANES.
  BlockedFft(int nx, int ny, int nz)
      : nx(nx), ny(ny), nz(nz), half(ny / 2), tiles(half / LANES + 1),
        blocks((nz + LANES - 1) / LANES), plane((Index)tiles * nz | 1),
        along_x(nx), along_y(half), along_z(nz), position(half + 1, 0) {
    for (int i = 0; i < half; ++i) position[along_y.frequency[i]] = i;
    for (int k = 0; k <= half / 2; ++k) turn.push_back(root_of_unity(k, ny));
  }

  // The result is 2 nx ny nz times too large.
  void apply(Thread thread, const real* const* in, int inputs, real* const* out, int outputs,
             const Term* terms, int term_count, Complex* spectra) const {
    static thread_local std::vector<Complex> buffer;
    const size_t longest = std::max({nx, tiles * LANES, nz});
    if (buffer.size() < (inputs + 2) * longest) buffer.resize((inputs + 2) * longest);
    Complex* scratch = buffer.data();
    for (int i = 0; i < inputs; ++i) to_spectrum(thread, in[i], spectra + i * nx * plane, scratch);
    thread.wait_for_all();
    FOR_ITEMS(line, nx > 1 ? tiles * nz : tiles)
      multiply_line(line, spectra, inputs, outputs, terms, term_count, scratch);
    thread.wait_for_all();
    for (int j = 0; j < outputs; ++j) to_field(thread, spectra + j * nx * plane, out[j], scratch);
  }

 private:
  std::vector<int> position;  // where along_y leaves each frequency
  std::vector<Twiddle> turn;

  // The last block of columns overlaps the one before it, and writes the same values there.
  int first_column(int block) const { return std::min(block * LANES, nz - LANES); }

  // Even and odd rows are the two parts of one complex line of half the length.
  void real_forward(const real* field, int block, Complex* spectrum, Complex* scratch) const {
    const int z = first_column(block);
    Complex *packed = scratch, *bins = scratch + half;
    for (int j = 0; j < half; ++j)
      packed[j] = {*(const LooseVector*)(field + (Index)2 * j * nz + z),
                   *(const LooseVector*)(field + (Index)(2 * j + 1) * nz + z)};
    along_y.forward(packed);
    for (int k = 0; k <= half / 2; ++k) {
      if (nx > 1) prefetch(field + (Index)ny * nz + ((Index)block * ny + 4 * k) * LANES, 4 * VECTOR_BYTES);
      const Complex a = packed[position[k]], b = conjugate(packed[position[half - k]]);
      const Complex even = a + b, odd = times_minus_i(a - b) * turn[k];
      bins[k] = even + odd;
      bins[half - k] = conjugate(even - odd);
    }
    for (int k = half + 1; k < tiles * LANES; ++k) bins[k] = Complex();
    for (int tile = 0; tile < tiles; ++tile) {
      Complex* to = spectrum + tile * nz + z;
      transpose(&bins[tile * LANES].re, 2, &to->re, 2);
      transpose(&bins[tile * LANES].im, 2, &to->im, 2);
    }
  }

  void real_inverse(const Complex* spectrum, int block, real* field, Complex* scratch) const {
    const int z = first_column(block);
    Complex *packed = scratch, *bins = scratch + half;
    for (int tile = 0; tile < tiles; ++tile) {
      const Complex* from = spectrum + tile * nz + z;
      transpose(&from->re, 2, &bins[tile * LANES].re, 2);
      transpose(&from->im, 2, &bins[tile * LANES].im, 2);
    }
    for (int k = 0; k <= half / 2; ++k) {
      if (nx > 1) {
        prefetch(spectrum + plane + (Index)block * tiles * LANES + 2 * k, 4 * VECTOR_BYTES);
        prefetch(field + (Index)ny * nz + ((Index)block * ny + 4 * k) * LANES, 4 * VECTOR_BYTES);
      }
      const Complex a = bins[k], b = conjugate(bins[half - k]);
      const Complex even = a + b, odd = times_minus_i(b - a) * Twiddle{turn[k].re, -turn[k].im};
      packed[position[half - k]] = conjugate(even - odd);
      packed[position[k]] = even + odd;
    }
    along_y.inverse(packed);
    for (int j = 0; j < half; ++j) {
      *(LooseVector*)(field + (Index)2 * j * nz + z) = packed[j].re;
      *(LooseVector*)(field + (Index)(2 * j + 1) * nz + z) = packed[j].im;
    }
  }

  void to_spectrum(Thread thread, const real* field, Complex* spectrum, Complex* scratch) const {
    FOR_ITEMS(part, nx > 1 ? nx : blocks) {
      if (nx == 1) {
        real_forward(field, part, spectrum, scratch);
        continue;
      }
      Complex* bins = spectrum + part * plane;
      for (int b = 0; b < blocks; ++b) real_forward(field + (Index)part * ny * nz, b, bins, scratch);
      for (int tile = 0; tile < tiles; ++tile) along_z.forward(bins + tile * nz);
    }
  }

  void to_field(Thread thread, Complex* spectrum, real* field, Complex* scratch) const {
    FOR_ITEMS(part, nx > 1 ? nx : blocks) {
      if (nx == 1) {
        real_inverse(spectrum, part, field, scratch);
        continue;
      }
      Complex* bins = spectrum + part * plane;
      for (int tile = 0; tile < tiles; ++tile) along_z.inverse(bins + tile * nz);
      for (int b = 0; b < blocks; ++b) real_inverse(bins, b, field + (Index)part * ny * nz, scratch);
    }
  }

  void multiply_line(Index line, Complex* spectra, int inputs, int outputs, const Term* terms,
                     int term_count, Complex* scratch) const {
    const LineFft& fft = nx > 1 ? along_x : along_z;
    const int n = fft.n;
    const Index step = nx > 1 ? plane : 1, size = nx * plane;
    Complex* start = spectra + (nx > 1 ? line : line * nz);
    if (nx == 1 && term_count == 1 && !terms->im) {  // the line is contiguous, and needs no copy
      const Vector* re = terms->re + line * n;
      fft.forward(start);
      for (int k = 0; k < n; ++k) start[k] = {start[k].re * re[k], start[k].im * re[k]};
      return fft.inverse(start);
    }
    for (int i = 0; i < inputs; ++i) {
      for (int k = 0; k < n; ++k) {
        scratch[i * n + k] = start[i * size + k * step];
        if (nx > 1) prefetch(start + i * size + k * step + 1, sizeof(Complex));
      }
      fft.forward(scratch + i * n);
    }
    Complex* sum = term_count == 1 ? scratch : scratch + inputs * n;
    for (int j = 0; j < outputs; ++j) {
      bool first = true;
      for (const Term* term = terms; term < terms + term_count; ++term) {
        if (term->output != j) continue;
        const Complex* bins = scratch + term->input * n;
        const Vector *re = term->re + line * n, *im = term->im ? term->im + line * n : nullptr;
        for (int k = 0; k < n; ++k) {
          prefetch(re + n + k, VECTOR_BYTES);
          Complex product = {bins[k].re * re[k], bins[k].im * re[k]};
          if (im) product = product + Complex{-bins[k].im * im[k], bins[k].re * im[k]};
          sum[k] = first ? product : sum[k] + product;
        }
        first = false;
      }
      fft.inverse(sum);
      for (int k = 0; k < n; ++k) start[j * size + k * step] = sum[k];
    }
  }
};

EXPORT int fwi_fft_lanes() { return LANES; }
EXPORT BlockedFft* fwi_fft_create(int nx, int ny, int nz) { return new BlockedFft(nx, ny, nz); }
EXPORT void fwi_fft_destroy(BlockedFft* fft) { delete fft; }
EXPORT Index fwi_fft_spectrum_size(const BlockedFft* fft) { return fft->nx * fft->plane * 2 * LANES; }

EXPORT void fwi_fft_order(const BlockedFft* fft, int* kx, int* kz) {
  std::copy(fft->along_x.frequency.begin(), fft->along_x.frequency.end(), kx);
  std::copy(fft->along_z.frequency.begin(), fft->along_z.frequency.end(), kz);
}

KERNEL(fft_apply, const BlockedFft* fft, const real* const* in, int inputs, real* const* out,
       int outputs, const Term* terms, int term_count, Complex* spectra) {
  fft->apply(thread, in, inputs, out, outputs, terms, term_count, spectra);
}
