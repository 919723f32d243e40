// Measurements of the particles, written to a row laid out as in monitors.py. Each block leaves
// its sums in `partial`, and a single block then adds those, so the order is always the same.

#define PARTIALS 6

static __device__ double sum_of_partials(const double* partial, int blocks, int slot) {
  double sum = 0;
  for (int block = threadIdx.x; block < blocks; block += BLOCK) sum += partial[block * PARTIALS + slot];
  return block_sum(sum);
}

static __device__ void store_partial(double* partial, int slot, double value) {
  double total = block_sum(value);
  if (threadIdx.x == 0) partial[blockIdx.x * PARTIALS + slot] = total;
}

// `fullest` ends as (count, ~cell) of the fullest cell: ties go to the lowest cell.
KERNEL particle_sums(const real* x, const real* drift, int64 count, double wall, double scale,
                     int cells, unsigned* counts, uint64* fullest, double* partial) {
  double sums[PARTIALS] = {};
  uint64 best = 0;
  for (int64 p = thread_index(); p < count; p += int64(gridDim.x) * BLOCK) {
    double outermost = 0;
    unsigned cell = 0;
    FOR_EACH_AXIS {
      double at = x[axis * count + p], speed = drift[axis * count + p];
      sums[axis] += at, sums[3] += at * at, sums[5] += speed * speed;
      outermost = at_least(outermost, magnitude(at));
      cell = cell * cells + at_most(at_least(int(at * scale + cells / 2.0), 0), cells - 1);
    }
    sums[4] += outermost > wall;
    best = at_least(best, uint64(atomicAdd(counts + cell, 1u) + 1) << 32 | ~cell);
  }
  atomicMax(fullest, best);
#pragma unroll
  for (int slot = 0; slot < PARTIALS; slot++) store_partial(partial, slot, sums[slot]);
}

KERNEL begin_row(const double* partial, int blocks, const uint64* fullest, int cells, double box,
                 const double* field, int64 mean_mode, double* row) {
  for (int slot = 0; slot < PARTIALS; slot++) {
    double total = sum_of_partials(partial, blocks, slot);
    if (threadIdx.x == 0) row[slot] = total;
  }
  if (threadIdx.x) return;
  row[MEAN_FIELD] = field[mean_mode];
  unsigned cell = ~unsigned(*fullest);
  for (int axis = DIM - 1; axis >= 0; axis--, cell /= cells)
    row[CORE_CENTRE + axis] = ((cell % cells + 0.5) / cells - 0.5) * box;
}

KERNEL ball_sums(const real* x, int64 count, const double* row, real radius2, double* partial) {
  double sums[DIM] = {}, inside = 0;
  real centre[DIM];
  FOR_EACH_AXIS centre[axis] = real(row[CORE_CENTRE + axis]);
  for (int64 p = thread_index(); p < count; p += int64(gridDim.x) * BLOCK) {
    real gap[DIM], r2 = 0;
    FOR_EACH_AXIS gap[axis] = x[axis * count + p] - centre[axis], r2 += gap[axis] * gap[axis];
    if (r2 < radius2) {
      inside += 1;
      FOR_EACH_AXIS sums[axis] += gap[axis];
    }
  }
  FOR_EACH_AXIS store_partial(partial, axis, sums[axis]);
  store_partial(partial, DIM, inside);
}

KERNEL recentre(const double* partial, int blocks, double* row) {
  double inside = sum_of_partials(partial, blocks, DIM);
  FOR_EACH_AXIS {
    double offset = sum_of_partials(partial, blocks, axis);
    if (threadIdx.x == 0) row[CORE_CENTRE + axis] += offset / at_least(inside, 1.0);
  }
  if (threadIdx.x == 0) row[CORE_COUNT] = inside;
}
