// Particles to the periodic fine grid and back, and the grid to modes and back. See window.py.

#define TABLE_LANES 16

// The weight (kind 0) or its derivative (kind 1) at a node, for a place in the cell from -1 to 1.
static __device__ inline real weight_at(const real* table, int kind, int node, real place) {
  real value = 0;
#pragma unroll
  for (int power = TERMS - 1; power >= 0; power--)
    value = value * place + table[(kind * TERMS + power) * TABLE_LANES + node];
  return value;
}

// The first node that a particle touches along each axis, within the period, and its place.
static __device__ inline void locate(const real* x, int64 count, int64 particle, real scale,
                                     int nodes, int* first, real* place) {
  FOR_EACH_AXIS {
    real scaled = x[axis * count + particle] * scale, cell = round_down(scaled);
    first[axis] = (int(cell) % nodes + nodes) % nodes;
    place[axis] = 2 * (scaled - cell) - 1;
  }
}

// One thread for each particle and node of the last axis, so that neighbours touch neighbours.
// The grid is in fixed point: integer sums do not depend on their order, and so runs repeat.
KERNEL spread(int64 first_block, const real* x, int64 count, real scale, int nodes,
              const real* table, real unit, int64* grid) {
  int64 particle = thread_index(first_block) / WIDTH;
  if (particle >= count) return;
  int first[DIM], last = int(thread_index(first_block) % WIDTH);
  real place[DIM], middle[WIDTH];
  locate(x, count, particle, scale, nodes, first, place);
  real inner = unit * weight_at(table, 0, last, place[DIM - 1]);
  int column = (first[DIM - 1] + last) % nodes;
#pragma unroll
  for (int j = 0; j < WIDTH; j++) middle[j] = inner * weight_at(table, 0, j, place[DIM - 2]);
#pragma unroll 1
  for (int i = 0; i < (DIM == 3 ? WIDTH : 1); i++) {
    real outer = DIM == 3 ? weight_at(table, 0, i, place[0]) : 1;
    int64 plane = DIM == 3 ? int64((first[0] + i) % nodes) * nodes : 0;
#pragma unroll
    for (int j = 0; j < WIDTH; j++) {
      int64 node = (plane + (first[DIM - 2] + j) % nodes) * nodes + column;
      atomicAdd((uint64*)grid + node, uint64(int64(outer * middle[j])));
    }
  }
}

KERNEL gather(int64 first_block, const real* x, int64 count, real scale, int nodes,
              const real* table, const real* grid, real* gradient) {
  int64 particle = thread_index(first_block);
  if (particle >= count) return;
  int first[DIM], column[WIDTH];
  real place[DIM], value[WIDTH], slope[WIDTH], sum[3] = {};
  locate(x, count, particle, scale, nodes, first, place);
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
  FOR_EACH_AXIS gradient[axis * count + particle] = sum[axis + 3 - DIM];
}

// out[row][column] = sum_k in[k][row] matrix[k][column], in blocks of TILE by TILE threads.
// It transforms the first axis and moves it last, so DIM calls transform a whole grid.
KERNEL contract(int64 first_block, const real* in, const real* matrix, int depth, int64 rows,
                int columns, real* out) {
  __shared__ real left[TILE][TILE], right[TILE][TILE];
  int across = threadIdx.x, down = threadIdx.y, column = blockIdx.y * TILE + across;
  int64 first_row = (first_block + blockIdx.x) * TILE;
  real sum = 0;
  for (int first = 0; first < depth; first += TILE) {
    int64 k = first + down;
    left[down][across] = k < depth && first_row + across < rows ? in[k * rows + first_row + across] : 0;
    right[down][across] = k < depth && column < columns ? matrix[k * columns + column] : 0;
    __syncthreads();
#pragma unroll
    for (int i = 0; i < TILE; i++) sum += left[i][down] * right[i][across];
    __syncthreads();
  }
  if (first_row + down < rows && column < columns) out[(first_row + down) * columns + column] = sum;
}
