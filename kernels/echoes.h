// Delay-and-sum. Each pair of an emitter e and a receiver r adds to the pixel at x
//
//   w s_e s_r trace(t_e(x) + t_r(x)),    w = a_e a_r taper(u_e . u_r),
//
// where t is an element's travel time, u its direction, a its apodisation, and s undoes its
// spreading. Pixels come in rows of `width`. Times are in samples, and lengths in the samples that
// they take through water.

enum { TIME, TOWARDS_X, TOWARDS_Y, TOWARDS_Z, APODISATION, SPREADING, ELEMENT_FIELDS };

INLINE real clamped(real value, real low, real high) {
  const real raised = value > low ? value : low;
  return raised < high ? raised : high;
}

// `fields` is (rows, count, ELEMENT_FIELDS, width), for the `count` elements that are `chosen`.
// `pixels` is (all rows, 3, width), and `elements` holds a position and a normal each. `tables` has,
// for each element, what the medium adds to the time, on a grid whose first node is the origin.
KERNEL(element_fields, real* fields, const real* pixels, const real* elements, const int* chosen,
       const real* tables, int nx, int ny, int nz, real nodes_per_length, int is_spherical,
       int count, Index first_row, Index rows, int width) {
  FOR_ROWS(item, rows * count) {
    const Index element = chosen[item % count];
    const real* own = elements + 6 * element;
    const real* table = tables + element * nx * ny * nz;
    const real* at = pixels + 3 * width * (first_row + item / count);
    real* out = fields + item * ELEMENT_FIELDS * width;
    const int up = nz > 1;
    FOR_COLUMNS(column, 0, width) {
      const real x = at[column], y = at[width + column], z = at[2 * width + column];
      const real dx = x - own[0], dy = y - own[1], dz = z - own[2];
      const real length = sqrt(dx * dx + dy * dy + dz * dz) + real(1e-3);
      const real u = clamped(x * nodes_per_length, 0, nx - real(1.001));
      const real v = clamped(y * nodes_per_length, 0, ny - real(1.001));
      const real w = up * clamped(z * nodes_per_length, 0, nz - real(1.001));
      const int i = (int)u, j = (int)v, k = (int)w;
      const real a = u - i, b = v - j, c = w - k;
      const int near = (i * ny + j) * nz + k, far = near + ny * nz;
#define ALONG_Z(node) (table[node] + c * (table[(node) + up] - table[node]))
      const real excess = (1 - a) * ((1 - b) * ALONG_Z(near) + b * ALONG_Z(near + nz)) +
                          a * ((1 - b) * ALONG_Z(far) + b * ALONG_Z(far + nz));
#undef ALONG_Z
      const real cosine = (dx * own[3] + dy * own[4] + dz * own[5]) / length;
      const real root = sqrt(length);
      out[TIME * width + column] = length + excess;
      out[TOWARDS_X * width + column] = dx / length;
      out[TOWARDS_Y * width + column] = dy / length;
      out[TOWARDS_Z * width + column] = dz / length;
      // Full within 32 degrees of the normal, and nothing beyond 70.
      out[APODISATION * width + column] = clamped(2 * cosine - real(0.7), 0, 1);
      out[SPREADING * width + column] = is_spherical ? length : root;
    }
  }
}

// `sums` is (all rows, 3, width): the real part, the imaginary part, and the weight. `traces` is
// (pairs, 2, samples), from the time `start`, and `ends` gives each pair's two places in `fields`.
// The taper is zero where the cosine between the two directions is `widest`.
KERNEL(delay_and_sum, real* sums, const real* fields, const real* traces, const int* ends,
       int pairs, int samples, real start, real widest, int count, Index first_row, Index rows,
       int width) {
  FOR_ROWS(row, rows) {
    real* sum = sums + 3 * width * (first_row + row);
    const real steepness = 2 / (1 - widest), last = samples - real(1.01);
    for (Index pair = 0; pair < pairs; ++pair) {
      const real* e = fields + (row * count + ends[2 * pair]) * ELEMENT_FIELDS * width;
      const real* r = fields + (row * count + ends[2 * pair + 1]) * ELEMENT_FIELDS * width;
      const real *trace = traces + 2 * pair * samples, *turned = trace + samples;
#define BOTH(field) (e[(field) * width + column] * r[(field) * width + column])
      FOR_COLUMNS(column, 0, width) {
        const real time = e[column] + r[column] - start, inside = clamped(time, 0, last);
        const real cosine = BOTH(TOWARDS_X) + BOTH(TOWARDS_Y) + BOTH(TOWARDS_Z);
        const real tapered = BOTH(APODISATION) * clamped(steepness * (cosine - widest), 0, 1);
        const real weight = tapered * clamped(1 - fabs(time - inside), 0, 1);
        const int at = (int)inside, next = at + 1;
        const real share = inside - at, factor = weight * BOTH(SPREADING);
        sum[column] += factor * (trace[at] + share * (trace[next] - trace[at]));
        sum[width + column] += factor * (turned[at] + share * (turned[next] - turned[at]));
        sum[2 * width + column] += weight;
      }
#undef BOTH
    }
  }
}
