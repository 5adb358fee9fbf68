// Light along one direction w, by upwind discontinuous Galerkin elements on simplices:
//
//   int v (w . grad psi + sigma psi) + sum over inflow faces |w . n| int v (psi - psi_upwind) = load
//
// for each linear v. A cell has N corners, and face f lies opposite corner f. `fluxes` is
// (directions, cells, N): w . n times the face's area, and exactly zero along a face. `across` is
// (cells, N, N): beyond face f, the unknown at corner j, or -1 at the surface.

// For each direction, an order in which every cell follows those upwind of it. Where cells feed
// each other in a circle there is none, and `circles` counts how often one had to go first.
KERNEL(order_cells, int* orders, int* circles, const real* fluxes, const int* across, int directions,
       int cells, int n) {
  FOR_ITEMS(direction, directions) {
    const real* flux = fluxes + direction * cells * n;
    const auto beyond = [=](int cell, int f) {
      const int unknown = across[((Index)cell * n + f) * n + (f + 1) % n];
      return unknown < 0 ? -1 : unknown / n;
    };
    std::vector<int> waiting(cells, 0), ready;
    for (int cell = 0; cell < cells; ++cell) {
      for (int f = 0; f < n; ++f) waiting[cell] += flux[cell * n + f] < 0 && beyond(cell, f) >= 0;
      if (!waiting[cell]) ready.push_back(cell);
    }
    std::vector<int> reached;  // not yet ready, but beside a cell that is done
    for (int done = 0, any = 0; done < cells; ++done) {
      while (ready.empty()) {
        const int cell = any < (int)reached.size() ? reached[any] : any - reached.size();
        ++any;
        if (waiting[cell] > 0) waiting[cell] = 0, ready.push_back(cell), ++circles[direction];
      }
      const int cell = orders[direction * cells + done] = ready.back();
      ready.pop_back();
      for (int f = 0; f < n; ++f) {
        const int next = flux[cell * n + f] > 0 ? beyond(cell, f) : -1;
        if (next >= 0) (--waiting[next] ? reached : ready).push_back(next);
      }
    }
  }
}

// `inverses` is (directions, cells in their order, N, N) and complex, as is `opacity` (cells):
// sigma times the cell's volume. The matrices' real parts are positive definite, and need no pivots.
KERNEL(invert_cells, real* inverses, const int* orders, const real* fluxes, const real* opacity,
       int directions, int cells, int n) {
  FOR_ITEMS(item, (Index)directions * cells) {
    const int cell = orders[item];
    const real* flux = fluxes + (item / cells * cells + cell) * n;
    real re[4][4], im[4][4];
    for (int i = 0; i < n; ++i)
      for (int j = 0; j < n; ++j) {
        real inflow = 0;
        for (int f = 0; f < n; ++f) inflow -= f != i && f != j ? std::min(flux[f], real(0)) : 0;
        const real twice = i == j ? 2 : 1, mass = twice / (n * (n + 1));
        re[i][j] = (twice * inflow - flux[j]) / (n * (n - 1)) + mass * opacity[2 * cell];
        im[i][j] = mass * opacity[2 * cell + 1];
      }
    for (int k = 0; k < n; ++k) {
      const real size = 1 / (re[k][k] * re[k][k] + im[k][k] * im[k][k]);
      const real a = re[k][k] * size, b = -im[k][k] * size;
      re[k][k] = 1, im[k][k] = 0;
      for (int j = 0; j < n; ++j) {
        const real x = re[k][j], y = im[k][j];
        re[k][j] = a * x - b * y, im[k][j] = a * y + b * x;
      }
      for (int i = 0; i < n; ++i) {
        if (i == k) continue;
        const real c = re[i][k], d = im[i][k];
        re[i][k] = im[i][k] = 0;
        for (int j = 0; j < n; ++j)
          re[i][j] -= c * re[k][j] - d * im[k][j], im[i][j] -= c * im[k][j] + d * re[k][j];
      }
    }
    real* out = inverses + 2 * item * n * n;
    for (int i = 0; i < n * n; ++i) out[2 * i] = re[i / n][i % n], out[2 * i + 1] = im[i / n][i % n];
  }
}

// Of complex numbers that lie side by side in a vector.
template <int... i>
INLINE Vector times_i(Vector a, std::integer_sequence<int, i...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, a, (i ^ 1)...) * Vector{real(i % 2 ? 1 : -1)...};
#else
  return __builtin_shuffle(a, decltype(a < a){(i ^ 1)...}) * Vector{real(i % 2 ? 1 : -1)...};
#endif
}

template <int N>
static void sweep_direction(real* psi, const real* loads, const real* inverses, const int* order,
                            const real* fluxes, const int* across, int cells, int width) {
  for (int step = 0; step < cells; ++step) {
    const Index cell = order[step];
    const real* inverse = inverses + 2 * (Index)step * N * N;
    if (step + 4 < cells) prefetch(loads + (Index)order[step + 4] * N * width, N * width * sizeof(real));
    for (int lane = 0; lane < width; lane += LANES) {
      Vector load[N];
      UNROLLED for (int i = 0; i < N; ++i) load[i] = *(const LooseVector*)(loads + (cell * N + i) * width + lane);
      UNROLLED for (int f = 0; f < N; ++f) {
        const int* beyond = across + (cell * N + f) * N;
        const real inflow = -fluxes[cell * N + f] / (N * (N - 1));
        if (inflow <= 0 || beyond[(f + 1) % N] < 0) continue;
        Vector upwind[N], sum = {};
        UNROLLED for (int j = 0; j < N; ++j)
          if (j != f) sum += upwind[j] = *(const LooseVector*)(psi + (Index)beyond[j] * width + lane);
        UNROLLED for (int j = 0; j < N; ++j)
          if (j != f) load[j] += inflow * (sum + upwind[j]);
      }
      UNROLLED for (int i = 0; i < N; ++i) {
        Vector plain = {}, turned = {};
        UNROLLED for (int j = 0; j < N; ++j)
          plain += inverse[2 * (i * N + j)] * load[j], turned += inverse[2 * (i * N + j) + 1] * load[j];
        *(LooseVector*)(psi + (cell * N + i) * width + lane) =
            plain + times_i(turned, std::make_integer_sequence<int, LANES>());
      }
    }
  }
}

// `psi` and `loads` are (directions, cells, N, width), and may be one array. A row of `width` holds
// the complex values of several sources, and is a whole number of vectors.
KERNEL(sweep_cells, real* psi, const real* loads, const real* inverses, const int* orders,
       const real* fluxes, const int* across, int directions, int cells, int n, int width) {
  FOR_ITEMS(direction, directions) {
    const Index at = direction * cells;
    (n == 3 ? sweep_direction<3> : sweep_direction<4>)(
        psi + at * n * width, loads + at * n * width, inverses + 2 * at * n * n, orders + at,
        fluxes + at * n, across, cells, width);
  }
}

// The nearest triangle along each ray, or -1. `planes` is (12, triangles): the rows of an affine map
// to two barycentric coordinates and the height above the triangle. Only fronts are hit.
KERNEL(first_hits, int* hits, const real* rays, const real* planes, Index count, int triangles) {
  std::vector<real> distances(triangles);
  FOR_ITEMS(ray, count) {
    const real *o = rays + 6 * ray, *d = o + 3;
    real* distance = distances.data();
    FOR_COLUMNS(t, 0, triangles) {
#define ALONG(row, v) \
  (planes[(row) * triangles + t] * v[0] + planes[(row + 1) * triangles + t] * v[1] + planes[(row + 2) * triangles + t] * v[2])
#define AT(row) (ALONG(row, o) + planes[(row + 3) * triangles + t])
      const real falls = ALONG(8, d), s = -AT(8) / falls;
      const real u = AT(0) + s * ALONG(0, d), v = AT(4) + s * ALONG(4, d), slack = real(1e-5);
      const bool is_hit = (falls < 0) & (s > 0) & (u > -slack) & (v > -slack) & (u + v < 1 + slack);
      distance[t] = is_hit ? s : real(1e30);
#undef AT
#undef ALONG
    }
    const real* nearest = std::min_element(distance, distance + triangles);
    hits[ray] = *nearest < real(1e30) ? nearest - distance : -1;
  }
}
