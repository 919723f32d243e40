// Cubic B-splines between particles and a level's grid. Positions are in cells.

// The four splines that reach a cell, and their slopes, at the place t within it.
static __device__ inline real spline(int node, real t) {
  real u = node < 2 ? 1 - t : t;
  return (node == 0 || node == 3 ? u * u * u : 1 + 3 * u * (1 + u * (1 - u))) * real(1.0 / 6);
}

static __device__ inline real spline_slope(int node, real t) {
  real u = node < 2 ? 1 - t : t, rise = node == 0 || node == 3 ? u * u : 1 + u * (2 - 3 * u);
  return rise * real(node < 2 ? -0.5 : 0.5);
}

struct Splines {
  const real* x;
  int64 count;
  int cells[3], row;  // a 2D grid uses the first two; `row` is the padded length of the last axis
  bool mirrors;

  __device__ void locate(int64 particle, int* first, real* place) const {
    FOR_EACH_AXIS {
      real at = x[axis * count + particle], end = real(cells[axis]);
      if (mirrors) at = end - magnitude(end - magnitude(at));
      at = at_most(at_least(at, real(0)), end);
      first[axis] = at_most(int(at), cells[axis] - 1), place[axis] = at - first[axis];
    }
  }
  __device__ real weight(int node, real place) const { return spline(node, place); }
  __device__ int64 address(const int* node) const {
    return (DIM == 3 ? int64(node[0]) * (cells[1] + 3) + node[1] : node[0]) * row + node[DIM - 1];
  }
};

KERNEL deposit(int64 first_block, const real* x, int64 count, int nx, int ny, int nz, int row,
               real unit, int64* grid) {
  __shared__ uint64 tile[TILE_NODES];
  Splines splines = {x, count, {nx, ny, nz}, row, true};
  spread_run<4>(splines, first_block + blockIdx.x, count, unit, tile, (uint64*)grid);
}

// The first `rows` of: the value, and its slope along each axis.
KERNEL sample(int64 first_block, const real* x, int64 count, int nx, int ny, int nz, int row,
              const real* grid, int rows, real* out) {
  int64 particle = thread_index(first_block);
  if (particle >= count) return;
  Splines splines = {x, count, {nx, ny, nz}, row, false};
  int first[DIM], node[DIM];
  real place[DIM], sums[DIM + 1] = {};
  splines.locate(particle, first, place);
#pragma unroll
  for (int touched = 0; touched < (DIM == 3 ? 64 : 16); touched++) {
    real terms[DIM + 1];
    FOR_EACH_AXIS node[axis] = first[axis] + (touched >> 2 * (DIM - 1 - axis) & 3);
#pragma unroll
    for (int term = 0; term <= DIM; term++) {
      terms[term] = grid[splines.address(node)];
      FOR_EACH_AXIS terms[term] *= term == axis + 1 ? spline_slope(node[axis] - first[axis], place[axis])
                                                    : spline(node[axis] - first[axis], place[axis]);
      sums[term] += terms[term];
    }
  }
#pragma unroll
  for (int term = 0; term <= DIM; term++)
    if (term < rows) out[term * count + particle] = sums[term];
}
