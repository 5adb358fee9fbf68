// `relax_layer` and then `advance`, in one pass over memory. It takes the arguments of `advance`.
//
// Relaxing a row reads p[n-1] on the rows after it, and advancing one reads psi on the rows before
// it. So a sweep in rising order may do both to each row, if rows whose successor would already
// have advanced are relaxed ahead of time: the last of a plane, and the last slice of each thread.
// A slice is a plane in 3D and a row in 2D.

// A row is too short, and there are too many of them at once, for the hardware to fetch ahead.
INLINE void prefetch_row(Index row, const real* now, const real* before, const real* force,
                         const real* stiffness, LAYER_PARAMETERS) {
  const Row r = locate(row, shots, nx, ny, nz, layer);
  const int bytes = nz * sizeof(real), end = ((layer + 15) & ~15) * sizeof(real);
  for (const real* cells : {now + r.at + r.next_x, before + r.at + r.next_x, force + r.at,
                            stiffness + r.in_shot})
    prefetch(cells, bytes);
  for (int field : {0, 1, 3}) {
    const char* psi = (const char*)(memory + field * r.field_size + r.at);
    prefetch(psi, r.damped_axes ? bytes : end);
    if (!r.damped_axes) prefetch(psi + bytes - end, end);
  }
}

KERNEL(relax_and_advance, const real* now, real* before, const real* force, const real* stiffness,
       LAYER_PARAMETERS) {
  const Index slices = nx > 1 ? nx : ny, rows = nx > 1 ? ny : 1;
  for (int shot = 0; shot < shots; ++shot) {
    const Index first = (shot * slices + thread.first(slices)) * rows;
    const Index end = (shot * slices + thread.end(slices)) * rows, relaxed = end - rows;
    for (Index row = std::max(relaxed, first); row < end; ++row) relax_row(row, now, before, LAYER);
    thread.wait_for_all();
    for (Index slice = first; slice <= relaxed; slice += rows) {
      const Index last = slice + rows - 1;
      if (slice < relaxed) relax_row(last, now, before, LAYER);
      for (Index row = slice; row <= last; ++row) {
        if (nx > 1) prefetch_row(row + 3, now, before, force, stiffness, LAYER);
        if (slice < relaxed && row < last) relax_row(row, now, before, LAYER);
        advance_row(row, now, before, force, stiffness, LAYER);
      }
    }
  }
}
