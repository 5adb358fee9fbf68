// Outgoing cylindrical waves at points outside a circle, and the transpose (fwi/acoustics/wave/harmonics.py):
//
//   field[point] = sum_m g_m(r) (even_m cos(m angle) + odd_m sin(m angle))
//
// g_m is a Hankel function over its size on the circle, which keeps it within a float's range. It
// follows from g_0 and g_1 by  g_(m+1) = (a_m / r) g_m - b_m g_(m-1).
//
// Frequencies come in tiles. Tile t has the orders from first[t] to first[t + 1] of these tables:
//   steps (orders, 2, TILE): a and b;
//   modes (orders, 4, TILE): even and odd, each real and imaginary.
// seeds is (tiles, points, 4, TILE): g_0 and g_1. field is (tiles, points, 2, TILE).
// turns is (points, stride, 2): the cosine and the sine.

#define TILE 8

#define FOR_ORDERS(...)                                                               \
  const real* seed = seeds + ((Index)tile * points + point) * 4 * TILE;               \
  const real* turn = turns + (Index)point * stride * 2;                               \
  const real inverse = inverse_radii[point];                                          \
  real re[TILE], im[TILE], next_re[TILE], next_im[TILE];                              \
  FOR_LANES(f, TILE) {                                                                \
    re[f] = seed[f], im[f] = seed[TILE + f];                                          \
    next_re[f] = seed[2 * TILE + f], next_im[f] = seed[3 * TILE + f];                 \
  }                                                                                   \
  for (Index order = first[tile]; order < first[tile + 1]; ++order, turn += 2) {      \
    const real cosine = turn[0], sine = turn[1], *step = steps + order * 2 * TILE;    \
    auto* mode = modes + order * 4 * TILE;                                            \
    FOR_LANES(f, TILE) {                                                              \
      __VA_ARGS__                                                                     \
      const real a = step[f] * inverse, b = step[TILE + f];                           \
      const real new_re = a * next_re[f] - b * re[f], new_im = a * next_im[f] - b * im[f]; \
      re[f] = next_re[f], im[f] = next_im[f], next_re[f] = new_re, next_im[f] = new_im; \
    }                                                                                 \
  }

KERNEL(radiate, real* field, const real* modes, const real* steps, const Index* first,
       const real* seeds, const real* turns, const real* inverse_radii, int tiles, int points,
       int stride) {
  FOR_ITEMS(item, (Index)tiles * points) {
    const int tile = (int)(item / points), point = (int)(item % points);
    real sum_re[TILE] = {}, sum_im[TILE] = {};
    FOR_ORDERS(
      const real x = mode[f] * cosine + mode[2 * TILE + f] * sine;
      const real y = mode[TILE + f] * cosine + mode[3 * TILE + f] * sine;
      sum_re[f] += x * re[f] - y * im[f];
      sum_im[f] += x * im[f] + y * re[f];)
    real* out = field + item * 2 * TILE;
    FOR_LANES(f, TILE) out[f] = sum_re[f], out[TILE + f] = sum_im[f];
  }
}

// Adds to `modes`. No complex number is conjugated.
KERNEL(gather_modes, const real* field, real* modes, const real* steps, const Index* first,
       const real* seeds, const real* turns, const real* inverse_radii, int tiles, int points,
       int stride) {
  FOR_ITEMS(tile, tiles) {
    for (int point = 0; point < points; ++point) {
      const real* in = field + ((Index)tile * points + point) * 2 * TILE;
      real in_re[TILE], in_im[TILE], size = 0;
      for (int f = 0; f < TILE; ++f) {
        in_re[f] = in[f], in_im[f] = in[TILE + f];
        size += fabs(in[f]) + fabs(in[TILE + f]);
      }
      if (size == 0) continue;
      FOR_ORDERS(
        const real x = in_re[f] * re[f] - in_im[f] * im[f], y = in_re[f] * im[f] + in_im[f] * re[f];
        mode[f] += x * cosine;
        mode[TILE + f] += y * cosine;
        mode[2 * TILE + f] += x * sine;
        mode[3 * TILE + f] += y * sine;)
    }
  }
}
