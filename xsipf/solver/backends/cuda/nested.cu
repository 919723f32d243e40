// The kernels of the nested scheme that are no programs. See `GridKernels` in kernels.py.

struct MirroredParticles : Splines {
  const real* x;
  int64 count;

  __device__ void locate(int64 particle, int* first, real* place) const {
    real at[DIM];
    FOR_EACH_AXIS at[axis] = cells[axis] - magnitude(cells[axis] - magnitude(x[axis * count + particle]));
    cell_of(at, first, place);
  }
  __device__ real weight(int node, real place) const { return spline(node, place); }
};

KERNEL deposit(int64 first_block, const real* x, int64 count, int nx, int ny, int nz, int row,
               real unit, int64* grid) {
  __shared__ uint64 tile[TILE_NODES];
  MirroredParticles particles = {{{nx, ny, nz}, row}, x, count};
  spread_run<4>(particles, first_block + blockIdx.x, count, unit, tile, (uint64*)grid);
}

// It leaves the sums at 0 for the next deposit.
KERNEL collect_masses(int64* sums, int64 size, real unit, real weight, real* masses) {
  int64 node = thread_index();
  if (node >= size) return;
  masses[node] = real(sums[node]) / unit * weight;
  sums[node] = 0;
}

// One `Batch`, into the columns of `out` from `start` on. A `mask` of 0 stands for no keys.
KERNEL gather_batch(const real* columns, int64 length, int rows, const int64* keys, int64 mask,
                    int64 first, int64 size, int64 count, double offset, real scale, real shift_x,
                    real shift_y, real shift_z, real period_x, real period_y, real period_z,
                    int64 start, int64 out_length, real* out) {
  int64 slot = thread_index();
  if (slot >= count) return;
  int64 drawn = size == count ? slot : at_most(int64((slot + offset) * size / count), size - 1);
  int64 column = mask ? keys[first + drawn] & mask : first + drawn;
  for (int row = 0; row < rows; row++) {
    real value = columns[row * length + column];
    real period = row == 0 ? period_x : row == 1 ? period_y : period_z;
    if (row < DIM) value = value * scale + (row == 0 ? shift_x : row == 1 ? shift_y : shift_z);
    if (row < DIM && period > 0) value -= round_down(value / period) * period;
    out[row * out_length + start + slot] = value;
  }
}

// See numerics/smoothing.py.
static __device__ double gaussian_weight(int node, int cells, bool is_periodic, double at,
                                         double spread, int derivative) {
  double weight = 0;
  for (int side = -1; side <= 1; side++) {
    int sign = is_periodic || side == 0 ? 1 : -1;
    double image = is_periodic ? at + (side - floor(at / cells)) * cells : sign * at + (side > 0) * 2 * cells;
    double gap = (node - image) / spread, bell = exp(-gap * gap / 2) / (ROOT_OF_TWO_PI * spread);
    if (derivative == 1) bell *= sign * gap / spread;
    if (derivative == 2) bell *= (gap * gap - 1) / (spread * spread);
    if (magnitude(gap) < REACH) weight += bell;
  }
  return weight;
}

// A block takes one view. `weights` is scratch space, with `longest` nodes for each view and axis.
KERNEL views(const real* masses, int nx, int ny, int nz, int row, int periodic_bits, const double* table,
             double x, double y, double z, double width, int longest, real* weights, real* out) {
  const Splines grid = {{nx, ny, nz}, row};
  const double at[3] = {x, y, z}, *view = table + blockIdx.x * (2 + DIM);
  double spread = sqrt(at_least(view[0] * width * width, view[1]) - SPLINE_VARIANCE), sum = 0;
  int64 nodes = 1;
  weights += blockIdx.x * DIM * longest;
  FOR_EACH_AXIS {
    nodes *= grid.cells[axis] + 3;
    for (int i = threadIdx.x; i < grid.cells[axis] + 3; i += BLOCK)
      weights[axis * longest + i] = gaussian_weight(i - 1, grid.cells[axis], periodic_bits >> axis & 1, at[axis], spread, int(view[2 + axis]));
  }
  __syncthreads();  // the weights are complete
  for (int64 i = threadIdx.x; i < nodes; i += BLOCK) {
    int node[DIM];
    int64 rest = i;
    FOR_EACH_AXIS node[DIM - 1 - axis] = rest % (grid.cells[DIM - 1 - axis] + 3), rest /= grid.cells[DIM - 1 - axis] + 3;
    real weight = 1;
    FOR_EACH_AXIS weight *= weights[axis * longest + node[axis]];
    if (weight != 0) sum += weight * masses[grid.address(node)];
  }
  sum = block_sum(sum);
  if (threadIdx.x == 0) out[blockIdx.x] = real(sum);
}
