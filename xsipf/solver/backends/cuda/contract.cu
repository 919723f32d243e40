// A matrix along each axis of a grid: a small one in a single launch, and a large one in tiles.

// out[row][column] = sum_k left[row][k] right[k][column], by the threads of one block.
static __device__ void multiply(const real* left, const real* right, int rows, int depth, int columns,
                                bool adds, real* out) {
  for (int slot = threadIdx.x; slot < rows * columns; slot += BLOCK) {
    real sum = 0;
    for (int k = 0; k < depth; k++) sum += left[slot / columns * depth + k] * right[k * columns + slot % columns];
    out[slot] = adds ? out[slot] + sum : sum;
  }
}

// All axes of a small grid in one launch: each block makes one slice of the result, across the first
// axis. A 2D grid has a middle axis of length 1. `last` is transposed.
KERNEL contract_slices(const real* in, const real* outer, const real* middle, const real* last,
                       int old_outer, int old_middle, int old_last, int new_middle, int new_last,
                       int adds, real* scratch, real* out) {
  real* slice = scratch + int64(blockIdx.x) * (old_middle + new_middle) * old_last;
  multiply(outer + blockIdx.x * old_outer, in, 1, old_outer, old_middle * old_last, false, slice);
  __syncthreads();  // the slice is complete
  if (DIM == 3) {
    multiply(middle, slice, new_middle, old_middle, old_last, false, slice + old_middle * old_last);
    slice += old_middle * old_last;
    __syncthreads();
  }
  multiply(slice, last, new_middle, old_last, new_last, adds, out + int64(blockIdx.x) * new_middle * new_last);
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
