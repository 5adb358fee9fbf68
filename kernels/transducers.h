// Sampling and injection at transducers, which are each other's transpose.
//
// An element's stencil is a list of strips. Strip i covers STRIP contiguous cells of one grid
// row, with the weights scale[i] * profiles[profile[i]]. A point is separable, so all its strips
// share one profile. Signals are (steps, shots, elements).

#define STRIP 16

// signals[step] = stencil . field. Strips are sorted by element.
KERNEL(sample, Index step, real* signals, const real* field, const int* first, const Index* offset,
       const real* scale, const int* profile, const real* profiles, int shots, int elements,
       Index cells) {
  FOR_ITEMS(item, (Index)shots * elements) {
    const int element = (unsigned)item % (unsigned)elements;
    const real* p = field + ((unsigned)item / (unsigned)elements) * cells;
    real lanes[STRIP] = {};
    for (int i = first[element]; i < first[element + 1]; ++i) {
      const real *cell = p + offset[i], *weight = profiles + (Index)profile[i] * STRIP;
      const real factor = scale[i];
      FOR_LANES(z, STRIP) lanes[z] += factor * weight[z] * cell[z];
    }
    real sum = 0;
    for (int z = 0; z < STRIP; ++z) sum += lanes[z];
    signals[step * shots * elements + item] = sum;
  }
}

// field += stencil^T signals[step]. Strips are sorted by grid row, so that no two threads share
// a cell and the sum has one order.
KERNEL(inject, Index step, real* field, const real* signals, const int* first,
       const Index* row_offset, const int* column, const int* element, const real* scale,
       const int* profile, const real* profiles, int shots, int rows, int elements, Index cells) {
  FOR_ROWS(item, (Index)shots * rows) {
    const unsigned shot = (unsigned)item / (unsigned)rows, row = (unsigned)item - shot * rows;
    const real* signal = signals + (step * shots + shot) * elements;
    real* p = field + shot * cells + row_offset[row];
    for (int i = first[row]; i < first[row + 1]; ++i) {
      const real amplitude = scale[i] * signal[element[i]];
      if (amplitude == 0) continue;
      const Index begin = column[i];
      const real* weight = profiles + (Index)profile[i] * STRIP;
      FOR_COLUMNS(z, begin, begin + STRIP) p[z] += amplitude * weight[z - begin];
    }
  }
}
