// One term of a Fourier multiplier, between a library's forward and inverse transforms:
//
//   out = (out if accumulate else 0) + (re + i im) * in
//
// Spectra are (shots, rows, columns) of interleaved complex numbers. `im` may be null, and `out`
// may be `in`.

KERNEL(multiply_spectrum, real* out, const real* in, const real* re, const real* im, int accumulate,
       int shots, int rows, int columns) {
  FOR_ROWS(row, (Index)shots * rows) {
    const Index in_shot = (Index)((unsigned)row % (unsigned)rows) * columns;
    const real* a = in + 2 * row * columns;
    real* b = out + 2 * row * columns;
    FOR_COLUMNS(k, 0, columns) {
      const real x = re[in_shot + k], y = im ? im[in_shot + k] : real(0);
      const real u = x * a[2 * k] - y * a[2 * k + 1], v = x * a[2 * k + 1] + y * a[2 * k];
      b[2 * k] = accumulate ? b[2 * k] + u : u;
      b[2 * k + 1] = accumulate ? b[2 * k + 1] + v : v;
    }
  }
}
