// Particles to the periodic fine grid and back. See window.py.

#define TABLE_LANES 16

// The weight (kind 0) or its derivative (kind 1) at a node, for a place in the cell from -1 to 1.
static __device__ inline real weight_at(const real* table, int kind, int node, real place) {
  real value = 0;
#pragma unroll
  for (int power = TERMS - 1; power >= 0; power--)
    value = value * place + table[(kind * TERMS + power) * TABLE_LANES + node];
  return value;
}

// The particles in the given `order`, on a periodic grid.
struct Bessel {
  const real* x;
  const int64* order;
  int64 count;
  real scale;
  int nodes;
  const real* table;

  __device__ void locate(int64 slot, int* first, real* place) const {
    FOR_EACH_AXIS {
      real scaled = x[axis * count + order[slot]] * scale, cell = round_down(scaled);
      first[axis] = int(cell), place[axis] = 2 * (scaled - cell) - 1;
    }
  }
  __device__ real weight(int node, real place) const { return weight_at(table, 0, node, place); }
  __device__ int wrapped(int node) const { return (node % nodes + nodes) % nodes; }
  __device__ int64 address(const int* node) const {
    int64 at = 0;
    FOR_EACH_AXIS at = at * nodes + wrapped(node[axis]);
    return at;
  }
};

KERNEL spread(int64 first_block, const real* x, const int64* order, int64 count, real scale,
              int nodes, const real* table, real unit, int64* grid) {
  __shared__ uint64 tile[TILE_NODES];
  Bessel window = {x, order, count, scale, nodes, table};
  spread_run<WIDTH>(window, first_block + blockIdx.x, count, unit, tile, (uint64*)grid);
}

// In the same order, so that the threads of a warp read the same nodes.
KERNEL gather(int64 first_block, const real* x, const int64* order, int64 count, real scale,
              int nodes, const real* table, const real* grid, real* gradient) {
  int64 slot = thread_index(first_block);
  if (slot >= count) return;
  Bessel window = {x, order, count, scale, nodes, table};
  int first[DIM], column[WIDTH];
  real place[DIM], value[WIDTH], slope[WIDTH], sum[3] = {};
  window.locate(slot, first, place);
  FOR_EACH_AXIS first[axis] = window.wrapped(first[axis]);
#pragma unroll
  for (int k = 0; k < WIDTH; k++) {
    column[k] = (first[DIM - 1] + k) % nodes;
    value[k] = weight_at(table, 0, k, place[DIM - 1]);
    slope[k] = weight_at(table, 1, k, place[DIM - 1]);
  }
#pragma unroll 1
  for (int i = 0; i < (DIM == 3 ? WIDTH : 1); i++) {
    int64 plane = DIM == 3 ? int64((first[0] + i) % nodes) * nodes : 0;
    real plain = 0, along_middle = 0, along_last = 0;
#pragma unroll 1
    for (int j = 0; j < WIDTH; j++) {
      const real* row = grid + (plane + (first[DIM - 2] + j) % nodes) * nodes;
      real row_value = 0, row_slope = 0;
#pragma unroll
      for (int k = 0; k < WIDTH; k++)
        row_value += row[column[k]] * value[k], row_slope += row[column[k]] * slope[k];
      real middle = weight_at(table, 0, j, place[DIM - 2]);
      plain += row_value * middle, along_last += row_slope * middle;
      along_middle += row_value * weight_at(table, 1, j, place[DIM - 2]);
    }
    real outer = DIM == 3 ? weight_at(table, 0, i, place[0]) : 1;
    if (DIM == 3) sum[0] += plain * weight_at(table, 1, i, place[0]);
    sum[1] += along_middle * outer, sum[2] += along_last * outer;
  }
  FOR_EACH_AXIS gradient[axis * count + order[slot]] = sum[axis + 3 - DIM];
}
