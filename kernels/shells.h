// In a uniform medium, a receiver hears the sum of the initial pressure over each shell about it.
//
// Lengths are in bins, and count from the grid's first cell. A receiver is the mean of `points`
// places, and a cell falls into the two bins about its distance, less `nearest`. The host has
// made sure that both exist.

INLINE real shell_of(const real* place, real x, real y, real z, real nearest) {
  const real dx = x - place[0], dy = y - place[1], dz = z - place[2];
  return sqrt(dx * dx + dy * dy + dz * dz) - nearest;
}

// `sums` is (shots, receivers, bins).
KERNEL(sum_shells, real* sums, const real* fields, const real* places, const real* shares,
       int shots, int receivers, int points, int bins, real nearest, real cell, int nx, int ny,
       int nz) {
  FOR_ITEMS(item, (Index)shots * receivers) {
    real* sum = sums + item * bins;
    for (int bin = 0; bin < bins; ++bin) sum[bin] = 0;
    for (int row = 0; row < nx * ny; ++row) {
      const real* field = fields + (item / receivers * nx * ny + row) * nz;
      const real x = cell * (row / ny), y = cell * (row % ny);
      for (int point = 0; point < points; ++point) {
        const real* place = places + 3 * (item % receivers * points + point);
        for (int z = 0; z < nz; ++z) {
          if (field[z] == 0) continue;
          const real shell = shell_of(place, x, y, cell * z, nearest), value = shares[point] * field[z];
          const int bin = (int)shell;
          const real further = (shell - bin) * value;
          sum[bin] += value - further;
          sum[bin + 1] += further;
        }
      }
    }
  }
}

// The transpose, which is a back-projection.
KERNEL(spread_shells, const real* sums, real* fields, const real* places, const real* shares,
       int shots, int receivers, int points, int bins, real nearest, real cell, int nx, int ny,
       int nz) {
  FOR_ROWS(row, (Index)shots * nx * ny) {
    real* field = fields + row * nz;
    const real x = cell * (row / ny % nx), y = cell * (row % ny);
    FOR_COLUMNS(z, 0, nz) field[z] = 0;
    for (int index = 0; index < receivers * points; ++index) {
      const real* sum = sums + (row / (nx * ny) * receivers + index / points) * bins;
      const real place[3] = {places[3 * index], places[3 * index + 1], places[3 * index + 2]};
      const real share = shares[index % points];
      FOR_COLUMNS(z, 0, nz) {
        const real shell = shell_of(place, x, y, cell * (int)z, nearest);
        const int bin = (int)shell, next = bin + 1;
        field[z] += share * (sum[bin] + (shell - bin) * (sum[next] - sum[bin]));
      }
    }
  }
}
