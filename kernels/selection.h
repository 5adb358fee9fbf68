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

// field on the selection = tape[step].
KERNEL(place, Index step, const real* tape, real* field, const Index* offset, const Index* packed,
       int shots, int runs, Index cells) {
  FOR_SELECTED(field[in_field + z] = tape[in_tape + z])
}

// A float in 16 bits: the sign, 6 bits of exponent and 9 of mantissa. That holds 2^-39 to 2^24 to
// one part in a thousand. A half would flush the weak end of a field, and a bfloat is too coarse.
union Bits {
  float value;
  unsigned code;
};

INLINE short shortened(real value) {
  const unsigned code = Bits{(float)value * 0x1p-87f}.code;
  return (short)((code >> 16 & 0x8000) | ((code + 0x2000) >> 14 & 0x7fff));
}

INLINE real widened(short code) {
  Bits bits;
  bits.code = (code & 0x8000u) << 16 | (code & 0x7fffu) << 14;
  return bits.value * 0x1p87f;
}

// `record`, in half the memory.
KERNEL(record_short, Index step, short* tape, const real* field, const Index* offset,
       const Index* packed, int shots, int runs, Index cells) {
  FOR_SELECTED(tape[in_tape + z] = shortened(field[in_field + z]))
}

// Moves the field on the selection towards tape[step], by each cell's share of the way.
KERNEL(impose, Index step, const short* tape, real* field, const real* share, const Index* offset,
       const Index* packed, int shots, int runs, Index cells) {
  FOR_SELECTED(field[in_field + z] +=
               share[packed[run] + z] * (widened(tape[in_tape + z]) - field[in_field + z]))
}

// sum += tape[step] * field on the selection.
KERNEL(correlate, Index step, real* sum, const real* tape, const real* field, const Index* offset,
       const Index* packed, int shots, int runs, Index cells) {
  FOR_SELECTED(sum[in_shots + z] += tape[in_tape + z] * field[in_field + z])
}
