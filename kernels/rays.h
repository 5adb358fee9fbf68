// Rays through a refractive index n, in units of cells (Javaherian and Cox):
//
//   d2x/ds2 = h = (grad n - (grad n . d) d) / n,    d = dx/ds.
//
// Vectors have three components; in 2D the grid has nz = 1 and the last one is zero. Outside the
// grid n = 1.

struct Point {
  real x, y, z;
};

INLINE Point point(const real* at) { return {at[0], at[1], at[2]}; }
INLINE void put(real* at, Point p) { at[0] = p.x, at[1] = p.y, at[2] = p.z; }
INLINE Point along(Point p, real length, Point d) {
  return {p.x + length * d.x, p.y + length * d.y, p.z + length * d.z};
}
INLINE real dot(Point a, Point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE Point unit(Point d) { return along({0, 0, 0}, 1 / sqrt(dot(d, d)), d); }

INLINE bool inside(Point p, int nx, int ny, int nz) {
  return p.x >= 0 && p.x < nx - 1 && p.y >= 0 && p.y < ny - 1 &&
         (nz == 1 || (p.z >= 0 && p.z < nz - 1));
}

// Runs the statement for each `voxel` around p, with its `weight` in linear interpolation.
#define FOR_CORNERS(p, ...)                                                     \
  if (inside(p, nx, ny, nz)) {                                                  \
    const int i = (int)p.x, j = (int)p.y, k = nz > 1 ? (int)p.z : 0;            \
    const real u = p.x - i, v = p.y - j, w = p.z - k;                           \
    const Index first = ((Index)i * ny + j) * nz + k, next_x = (Index)ny * nz;  \
    if (nz > 1) {                                                               \
      SQUARE(first, 1 - w, __VA_ARGS__) SQUARE(first + 1, w, __VA_ARGS__)       \
    } else {                                                                    \
      SQUARE(first, 1, __VA_ARGS__)                                             \
    }                                                                           \
  }
#define SQUARE(at, depth, ...)                               \
  CORNER(at, (1 - u) * (1 - v) * (depth), __VA_ARGS__)       \
  CORNER(at + nz, (1 - u) * v * (depth), __VA_ARGS__)        \
  CORNER(at + next_x, u * (1 - v) * (depth), __VA_ARGS__)    \
  CORNER(at + next_x + nz, u * v * (depth), __VA_ARGS__)
#define CORNER(at, part, ...)  \
  {                            \
    const Index voxel = at;    \
    const real weight = part;  \
    __VA_ARGS__;               \
  }

INLINE void add_four(real* sum, real weight, const real* values) {
  FOR_LANES(lane, 4) sum[lane] += weight * values[lane];
}

// Returns n - 1 at p, and sets h. `field` holds n - 1 and grad n, four values a voxel.
INLINE real refraction(const real* field, int nx, int ny, int nz, Point p, Point d, Point& h) {
  real sum[4] = {0, 0, 0, 0};
  FOR_CORNERS(p, add_four(sum, weight, field + 4 * voxel))
  const Point slope = {sum[1], sum[2], sum[3]};
  h = along({0, 0, 0}, 1 / (1 + sum[0]), along(slope, -dot(slope, d), d));
  return sum[0];
}

// Each ray runs from its origin to the plane through its target at right angles to the chord,
// so the elements need lie on no particular surface. `knots` gets its position on `count`
// equally spaced planes, the last of them that one; `excess` gets its acoustic length less the
// chord's. A ray that turns back gets a negative `arrived`.
KERNEL(trace_rays, real* knots, real* excess, int* arrived, const real* origins,
       const real* targets, const real* directions, const real* field, int nx, int ny, int nz,
       real ds, int dual_update, int count, Index rays) {
  FOR_UNEVEN_ITEMS(ray, rays) {
    const Point origin = point(origins + 3 * ray);
    const Point chord = along(point(targets + 3 * ray), -1, origin), axis = unit(chord);
    const real distance = dot(chord, axis);
    // The offset from the origin is summed, not the position, for float32's sake.
    Point offset = {0, 0, 0}, d = unit(point(directions + 3 * ray)), h;
    real index = refraction(field, nx, ny, nz, origin, d, h), progress = 0, extra = 0;
    int knot = 0;
    for (real kick = ds / 2; knot < count; kick = ds) {
      // Algorithm 1 moves along the tangent at mid-step; Algorithm 2 along the updated one.
      const Point move = unit(along(d, dual_update ? ds / 2 : kick, h));
      d = dual_update ? unit(along(d, ds, h)) : move;
      const real forward = dot(move, axis);
      if (!(forward > real(0.02))) break;
      real length = ds;
      while (knot < count && progress + ds * forward >= distance * (knot + 1) / count) {
        const real part = (distance * (knot + 1) / count - progress) / forward;
        put(knots + 3 * (ray * count + knot), along(origin, 1, along(offset, part, move)));
        if (++knot == count) length = part;
      }
      offset = along(offset, length, move);
      progress = dot(offset, axis);
      const real last = index;
      index = refraction(field, nx, ny, nz, along(origin, 1, offset), d, h);
      extra += length * ((last + index) / 2 + (1 - forward));
    }
    excess[ray] = extra;
    arrived[ray] = knot == count ? 1 : -1;
  }
}

// Runs the statement at points `p` along a path of `count` straight pieces, each standing for
// a length `share` of at most one cell.
#define FOR_PATH(path, ...)                                           \
  for (int piece = 0; piece < count; ++piece) {                       \
    const Point from = point(path + 3 * piece);                       \
    const Point span = along(point(path + 3 * piece + 3), -1, from);  \
    const real length = sqrt(dot(span, span));                        \
    const int points = (int)length + 1;                               \
    const real part = real(1) / points, share = length * part;        \
    for (int m = 0; m < points; ++m) {                                \
      const Point p = along(from, (m + real(0.5)) * part, span);      \
      __VA_ARGS__;                                                    \
    }                                                                 \
  }

// The integral of an image along each path of (count + 1) points.
KERNEL(project, real* integrals, const real* image, const real* paths, int nx, int ny, int nz,
       int count, Index rays) {
  FOR_ITEMS(ray, rays) {
    real sum = 0;
    FOR_PATH(paths + 3 * ray * (count + 1), {
      real value = 0;
      FOR_CORNERS(p, value += weight * image[voxel])
      sum += share * value;
    })
    integrals[ray] = sum;
  }
}

// Its transpose. Each of `parts` shares of the rays adds to an image of its own.
KERNEL(backproject, real* images, const real* values, const real* paths, int nx, int ny, int nz,
       int count, Index rays, int parts) {
  FOR_ITEMS(copy, parts) {
    real* image = images + copy * nx * ny * nz;
    for (Index ray = rays * copy / parts; ray < rays * (copy + 1) / parts; ++ray) {
      const real value = values[ray];
      FOR_PATH(paths + 3 * ray * (count + 1), FOR_CORNERS(p, image[voxel] += weight * (share * value)))
    }
  }
}
