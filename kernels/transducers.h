// Sampling and injection at transducers, which are each other's transpose.
//
// An element's stencil is a list of strips. Strip i covers STRIP contiguous cells of one grid
// row, with the weights scale[i] * profiles[profile[i]]. A point is separable, so all its strips
// share one profile. Signals are (steps, shots, elements).

#define STRIP 16
#define BLOCK 8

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

// The same sum in two launches, for a GPU: `parts` threads share an element, and those that are
// neighbours read neighbouring cells. `parts` is a multiple of STRIP.
KERNEL(sample_parts, real* sums, const real* field, const int* first, const Index* offset,
       const real* scale, const int* profile, const real* profiles, int shots, int elements,
       Index cells, int parts) {
  FOR_ITEMS(item, (Index)shots * elements * parts) {
    const unsigned signal = (unsigned)item / (unsigned)parts, part = (unsigned)item - signal * parts;
    const unsigned shot = signal / (unsigned)elements, element = signal - shot * elements;
    const real *p = field + shot * cells + part % STRIP, *weight = profiles + part % STRIP;
    real sum = 0;
    for (int i = first[element] + part / STRIP; i < first[element + 1]; i += parts / STRIP)
      sum += scale[i] * weight[(Index)profile[i] * STRIP] * p[offset[i]];
    sums[item] = sum;
  }
}

KERNEL(add_parts, Index step, real* signals, const real* sums, int count, int parts) {
  FOR_ITEMS(item, count) {
    real sum = 0;
    for (int part = 0; part < parts; ++part) sum += sums[item * parts + part];
    signals[step * count + item] = sum;
  }
}

// field += stencil^T signals[step]. Strips are cut into pieces at every multiple of BLOCK cells,
// and sorted by block, so that no two threads share a cell and the sum has one order. A piece's
// weights begin at `start` in `profiles`, which have BLOCK zeros between them.
KERNEL(inject, Index step, real* field, const real* signals, const int* first, const Index* offset,
       const int* element, const real* scale, const int* start, const real* profiles, int shots,
       int blocks, int elements, Index cells) {
  FOR_ITEMS(item, (Index)shots * blocks) {
    const unsigned shot = (unsigned)item / (unsigned)blocks, block = (unsigned)item - shot * blocks;
    const real* signal = signals + (step * shots + shot) * elements;
    real lanes[BLOCK] = {};
    for (int i = first[block]; i < first[block + 1]; ++i) {
      const real amplitude = scale[i] * signal[element[i]], *weight = profiles + start[i];
      FOR_LANES(z, BLOCK) lanes[z] += amplitude * weight[z];
    }
    real* p = field + shot * cells + offset[block];
    if (offset[block] + BLOCK <= cells) {
      FOR_LANES(z, BLOCK) p[z] += lanes[z];
    } else {
      FOR_LANES(z, BLOCK) if (offset[block] + z < cells) p[z] += lanes[z];
    }
  }
}
