// One leapfrog step with a perfectly matched layer, in units where dx = dt = 1:
//
//   p_tt + (sx+sy+sz) p_t + (sx sy + sy sz + sz sx) p + sx sy sz P = w (force + div psi)
//   d/dt psi_x = -sx psi_x + (sy + sz - sx) dp/dx + sy sz dP/dx                (and cyclic)
//
// P is the time integral of p, w = density (c dt / dx)^2, and `force` holds the spectral
// Laplacian and the sources. psi_x lives on the face between cells x and x + 1. Inside the
// layer every s is zero, which leaves p[n+1] = 2 p[n] - p[n-1] + w force.
//
// Fields are (shots, nx, ny, nz), with nx = 1 in 2D. `memory` stacks psi_z, psi_y and, in 3D,
// the sum of p over earlier steps and psi_x. Each damping table holds s at the n cells, s at
// the n faces, 1 / (1 + s / 2) at the faces, and a flag that is one on the last cell.

struct Row {
  Index at, in_shot, field_size;           // offsets of the row's first cell
  Index next_x, last_x, next_y, last_y;    // offsets to its periodic neighbours
  int x, y;
  int damped_axes;                         // how many of x and y are in the layer
};

INLINE bool in_layer(int i, int n, int layer) { return i < layer || i >= n - layer; }

INLINE Row locate(Index row, int shots, int nx, int ny, int nz, int layer) {
  Row r;
  const unsigned plane = (unsigned)row / (unsigned)ny;
  r.y = (unsigned)row - plane * ny;
  r.x = plane % (unsigned)nx;
  const Index step_x = (Index)ny * nz;
  r.at = row * nz;
  r.in_shot = r.x * step_x + (Index)r.y * nz;
  r.field_size = shots * (nx * step_x);
  r.next_x = r.x + 1 < nx ? step_x : (1 - nx) * step_x;
  r.last_x = r.x > 0 ? -step_x : (nx - 1) * step_x;
  r.next_y = r.y + 1 < ny ? nz : nz - step_x;
  r.last_y = r.y > 0 ? -nz : step_x - nz;
  r.damped_axes = (nx > 1 && in_layer(r.x, nx, layer)) + in_layer(r.y, ny, layer);
  return r;
}

// The next cell of a periodic row. A guarded load would stop the CPU's loop from vectorising,
// so there it reads one cell further: CpuDevice leaves zeros after every array for that.
INLINE real next_cell(const real* cell, real first, real is_last) {
#ifdef FWI_CUDA
  return is_last != 0 ? first : cell[1];
#else
  return (1 - is_last) * cell[1] + is_last * first;
#endif
}

// Calls `cells<three_d, edge>` on each part of a row that the layer touches. The ends are
// rounded up to whole vectors, which is harmless because s is zero on the extra cells. P only
// matters on edges, where two axes are damped.
#define FOR_LAYER_PARTS(cells, ...)                                           \
  const int head = 2 * ((layer + 15) & ~15) < nz ? (layer + 15) & ~15 : nz;   \
  const int tail = head < nz ? nz - head : nz;                                \
  if (nx == 1) {                                                              \
    cells<false, false>(0, head, __VA_ARGS__);                                \
    if (r.damped_axes) cells<false, false>(head, tail, __VA_ARGS__);          \
    cells<false, false>(tail, nz, __VA_ARGS__);                               \
  } else if (r.damped_axes == 0) {                                            \
    cells<true, false>(0, head, __VA_ARGS__);                                 \
    cells<true, false>(tail, nz, __VA_ARGS__);                                \
  } else {                                                                    \
    cells<true, true>(0, head, __VA_ARGS__);                                  \
    if (r.damped_axes == 1) cells<true, false>(head, tail, __VA_ARGS__);      \
    else cells<true, true>(head, tail, __VA_ARGS__);                          \
    cells<true, true>(tail, nz, __VA_ARGS__);                                 \
  }

template <bool three_d, bool edge>
INLINE void relax_cells(int begin, int end, const Row r, const real* now, const real* before,
                        real* memory, const real* damp_x, const real* damp_y, const real* damp_z,
                        int nx, int ny, int nz) {
  const real half = real(0.5), quarter = real(0.25);
  const real *p = now + r.at, *o = before + r.at;
  real *psi_z = memory + r.at, *psi_y = psi_z + r.field_size;
  const real* sum = psi_y + r.field_size;
  real* psi_x = three_d ? psi_y + 2 * r.field_size : psi_y;
  const real sx = damp_x[r.x], face_x = damp_x[nx + r.x], keep_x = damp_x[2 * nx + r.x];
  const real sy = damp_y[r.y], face_y = damp_y[ny + r.y], keep_y = damp_y[2 * ny + r.y];
  const real p_first = p[0], o_first = o[0], sum_first = edge ? sum[0] : 0;
  const real* is_last = damp_z + 3 * nz;
  FOR_COLUMNS(z, begin, end) {
    const real sz = damp_z[z], face_z = damp_z[nz + z], keep_z = damp_z[2 * nz + z];
    const real pz = next_cell(p + z, p_first, is_last[z]) - p[z];
    const real oz = next_cell(o + z, o_first, is_last[z]) - o[z];
    const real py = p[z + r.next_y] - p[z], oy = o[z + r.next_y] - o[z];
    real drive_z = (sx + sy - face_z) * half * (pz + oz);
    real drive_y = (sz + sx - face_y) * half * (py + oy);
    if (edge) {
      const real sum_next = next_cell(sum + z, sum_first, is_last[z]);
      drive_z += sx * sy * (sum_next - sum[z] + quarter * (pz - oz));
      drive_y += sz * sx * (sum[z + r.next_y] - sum[z] + quarter * (py - oy));
    }
    psi_z[z] = keep_z * ((1 - half * face_z) * psi_z[z] + drive_z);
    psi_y[z] = keep_y * ((1 - half * face_y) * psi_y[z] + drive_y);
    if (three_d) {
      const real px = p[z + r.next_x] - p[z], ox = o[z + r.next_x] - o[z];
      real drive_x = (sy + sz - face_x) * half * (px + ox);
      if (edge) drive_x += sy * sz * (sum[z + r.next_x] - sum[z] + quarter * (px - ox));
      psi_x[z] = keep_x * ((1 - half * face_x) * psi_x[z] + drive_x);
    }
  }
}

#define LAYER_PARAMETERS                                                                  \
  real *memory, const real *damp_x, const real *damp_y, const real *damp_z, int shots, int nx, \
      int ny, int nz, int layer
#define LAYER memory, damp_x, damp_y, damp_z, shots, nx, ny, nz, layer

// Brings psi from step n - 1 to step n by the trapezoidal rule.
INLINE void relax_row(Index row, const real* now, const real* before, LAYER_PARAMETERS) {
  const Row r = locate(row, shots, nx, ny, nz, layer);
  FOR_LAYER_PARTS(relax_cells, r, now, before, memory, damp_x, damp_y, damp_z, nx, ny, nz)
}

KERNEL(relax_layer, const real* now, const real* before, real* memory, const real* damp_x,
       const real* damp_y, const real* damp_z, int shots, int nx, int ny, int nz, int layer) {
  FOR_ROWS(row, (Index)shots * nx * ny) relax_row(row, now, before, LAYER);
}

template <bool three_d, bool edge>
INLINE void damp_cells(int begin, int end, const Row r, const real* p, real* o, const real* force,
                       const real* w, real* memory, real sx, real sy, const real* damp_z, int nz) {
  const real half = real(0.5);
  real *psi_z = memory + r.at, *psi_y = psi_z + r.field_size;
  real* sum = psi_y + r.field_size;
  const real* psi_x = three_d ? sum + r.field_size : psi_y;
  const real psi_last = psi_z[nz - 1];
  FOR_COLUMNS(z, begin, end) {
    const real sz = damp_z[z];
    real divergence = psi_z[z] - ((int)z == 0 ? psi_last : psi_z[z - 1]);
    divergence += psi_y[z] - psi_y[z + r.last_y];
    if (three_d) divergence += psi_x[z] - psi_x[z + r.last_x];
    const real single = half * (sx + sy + sz), pairs = 1 + half * (sx * sy + (sx + sy) * sz);
    real next = 2 * p[z] - (pairs - single) * o[z] + w[z] * (force[z] + divergence);
    if (edge) {
      next -= sx * sy * sz * (sum[z] + half * p[z]);
      sum[z] += p[z];
    }
    o[z] = next / (pairs + single);
  }
}

INLINE void leapfrog(int begin, int end, const real* p, real* o, const real* force, const real* w) {
  FOR_COLUMNS(z, begin, end) o[z] = 2 * p[z] - o[z] + w[z] * force[z];
}

// Overwrites p[n-1] with p[n+1].
INLINE void advance_row(Index row, const real* now, real* before, const real* force,
                        const real* stiffness, LAYER_PARAMETERS) {
  const Row r = locate(row, shots, nx, ny, nz, layer);
  const real *p = now + r.at, *f = force + r.at, *w = stiffness + r.in_shot;
  real* o = before + r.at;
  FOR_LAYER_PARTS(damp_cells, r, p, o, f, w, memory, damp_x[r.x], damp_y[r.y], damp_z, nz)
  if (r.damped_axes == 0) leapfrog(head, tail, p, o, f, w);
}

KERNEL(advance, const real* now, real* before, const real* force, const real* stiffness,
       real* memory, const real* damp_x, const real* damp_y, const real* damp_z, int shots, int nx,
       int ny, int nz, int layer) {
  FOR_ROWS(row, (Index)shots * nx * ny) advance_row(row, now, before, force, stiffness, LAYER);
}

// The step without a PML, for periodic domains and for the box of a time reversal:
// p_tt + 2 s p_t = w force, with keep = 1 / (1 + s).
KERNEL(advance_in_sponge, const real* now, real* before, const real* force, const real* stiffness,
       const real* keep, int shots, int rows, int nz) {
  FOR_ROWS(row, (Index)shots * rows) {
    const Index at = row * nz, in_shot = (Index)((unsigned)row % (unsigned)rows) * nz;
    const real *p = now + at, *f = force + at, *w = stiffness + in_shot, *k = keep + in_shot;
    real* o = before + at;
    FOR_COLUMNS(z, 0, nz) o[z] += k[z] * (2 * (p[z] - o[z]) + w[z] * f[z]);
  }
}

// out = weight * field, where every shot has the same weight. `out` may be `field`.
KERNEL(weigh, real* out, const real* field, const real* weight, int shots, int rows, int nz) {
  FOR_ROWS(row, (Index)shots * rows) {
    const Index at = row * nz, in_shot = (Index)((unsigned)row % (unsigned)rows) * nz;
    FOR_COLUMNS(z, 0, nz) out[at + z] = weight[in_shot + z] * field[at + z];
  }
}

// out -= weight * field.
KERNEL(subtract_weighted, real* out, const real* field, const real* weight, int shots, int rows,
       int nz) {
  FOR_ROWS(row, (Index)shots * rows) {
    const Index at = row * nz, in_shot = (Index)((unsigned)row % (unsigned)rows) * nz;
    FOR_COLUMNS(z, 0, nz) out[at + z] -= weight[in_shot + z] * field[at + z];
  }
}

// The local forms of density and absorption (fwi/acoustics/wave/physics.py), on the columns from span[2 row]
// to span[2 row + 1] of each row. `force` has the sources in it, and is then final.
//
//   force -= potential p[n] + absorption loss,    loss = h0 m0[n] + h1 m1[n]
//   m_j[n+1] = lambda_j m_j[n] + w force
//
// `rates` holds lambda0, lambda1, h0, h1, and each memory stacks m0 and m1. Either term's arrays
// may be null. `held` and `loss` keep p[n] and the loss, for a gradient.
KERNEL(add_tissue, real* force, const real* now, const real* potential, real* held,
       const real* absorption, const real* stiffness, const real* rates, const real* memory,
       real* next_memory, real* loss, const int* span, int shots, int rows, int nz) {
  FOR_ROWS(row, (Index)shots * rows) {
    const unsigned own = (unsigned)row % (unsigned)rows;
    const Index at = row * nz, in_shot = (Index)own * nz, second = (Index)shots * rows * nz;
    const int begin = span[2 * own], end = span[2 * own + 1];
    real* f = force + at;
    if (potential) {
      FOR_COLUMNS(z, begin, end) {
        held[at + z] = now[at + z];
        f[z] -= potential[in_shot + z] * now[at + z];
      }
    }
    if (absorption) {
      const real lambda0 = rates[0], lambda1 = rates[1], h0 = rates[2], h1 = rates[3];
      FOR_COLUMNS(z, begin, end) {
        const real m0 = memory[at + z], m1 = memory[second + at + z], lost = h0 * m0 + h1 * m1;
        const real rest = f[z] - absorption[in_shot + z] * lost;
        const real change = stiffness[in_shot + z] * rest;
        f[z] = rest;
        loss[at + z] = lost;
        next_memory[at + z] = lambda0 * m0 + change;
        next_memory[second + at + z] = lambda1 * m1 + change;
      }
    }
  }
}
