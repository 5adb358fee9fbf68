// Kernels on a selection of cells, such as the imaged region or a layer around it.
//
// A selection is a list of runs of contiguous cells. Run i starts at offset[i] in the field and
// at packed[i] in the packed form, which is (slots, shots, cells of the selection).

#define FOR_SELECTED(...)                                                              \
  FOR_ROWS(item, (Index)shots * runs) {                                                \
    const unsigned shot = (unsigned)item / (unsigned)runs, run = (unsigned)item - shot * runs; \
    const Index in_field = shot * cells + offset[run];                                 \
    const Index in_shots = shot * packed[runs] + packed[run];                          \
    const Index in_tape = step * shots * packed[runs] + in_shots;                      \
    const int length = (int)(packed[run + 1] - packed[run]);                           \
    FOR_COLUMNS(z, 0, length) __VA_ARGS__;                                             \
  }

// tape[step] = field on the selection.
KERNEL(record, Index step, real* tape, const real* field, const Index* offset, const Index* packed,
       int shots, int runs, Index cells) {
  FOR_SELECTED(tape[in_tape + z] = field[in_field + z])
}

// Moves the field on the selection towards tape[step], by each cell's share of the way.
KERNEL(impose, Index step, const real* tape, real* field, const real* share, const Index* offset,
       const Index* packed, int shots, int runs, Index cells) {
  FOR_SELECTED(field[in_field + z] +=
               share[packed[run] + z] * (tape[in_tape + z] - field[in_field + z]))
}

// sum += tape[step] * field on the selection.
KERNEL(correlate, Index step, real* sum, const real* tape, const real* field, const Index* offset,
       const Index* packed, int shots, int runs, Index cells) {
  FOR_SELECTED(sum[in_shots + z] += tape[in_tape + z] * field[in_field + z])
}
