// Cubic B-splines between particles and a level's grid. Positions are in cells.

// The four splines that reach a cell, and their slopes, at the place t within it.
__device__ inline real spline(int node, real t) {
  real u = node < 2 ? 1 - t : t;
  return (node == 0 || node == 3 ? u * u * u : 1 + 3 * u * (1 + u * (1 - u))) * real(1.0 / 6);
}

__device__ inline real spline_slope(int node, real t) {
  real u = node < 2 ? 1 - t : t, rise = node == 0 || node == 3 ? u * u : 1 + u * (2 - 3 * u);
  return rise * real(node < 2 ? -0.5 : 0.5);
}

struct Splines {
  int cells[3], row;  // a 2D grid uses the first two; `row` is the padded length of the last axis

  // The first node that a place touches, and the place within the cell. NaN lands in the first cell.
  __device__ void cell_of(const real* at, int* first, real* place) const {
    FOR_EACH_AXIS {
      real inside = at_most(at_least(at[axis], real(0)), real(cells[axis]));
      first[axis] = at_most(int(inside), cells[axis] - 1), place[axis] = inside - first[axis];
    }
  }
  __device__ int64 address(const int* node) const {
    return (DIM == 3 ? int64(node[0]) * (cells[1] + 3) + node[1] : node[0]) * row + node[DIM - 1];
  }

  // Adds to `sums` the value, and its slope along each axis.
  __device__ void sample(const real* grid, const real* at, real* sums) const {
    int first[DIM], node[DIM];
    real place[DIM];
    cell_of(at, first, place);
#pragma unroll
    for (int touched = 0; touched < (DIM == 3 ? 64 : 16); touched++) {
      FOR_EACH_AXIS node[axis] = first[axis] + (touched >> 2 * (DIM - 1 - axis) & 3);
#pragma unroll
      for (int term = 0; term <= DIM; term++) {
        real share = grid[address(node)];
        FOR_EACH_AXIS share *= term == axis + 1 ? spline_slope(node[axis] - first[axis], place[axis])
                                                : spline(node[axis] - first[axis], place[axis]);
        sums[term] += share;
      }
    }
  }
};
