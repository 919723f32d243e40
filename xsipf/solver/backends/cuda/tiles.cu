// Spreading particles onto a grid in fixed point, where sums do not depend on their order.
//
// The particles come in order along a space-filling curve, and a block takes a run of them. It sums
// those near the run's middle in a tile of shared memory, and adds each node of the tile to the grid
// once. So a collapse, where every particle touches the same nodes, makes the fewest global atomics.

#define TILE_SIDE (DIM == 3 ? 16 : 64)
#define TILE_NODES 4096

// A Window gives a particle's first node and its place in the cell along each axis (`locate`), the
// weight of each of its W nodes (`weight`), and where a node is kept (`address`).
template <int W, class Window>
static __device__ void spread_run(const Window& window, int64 run, int64 count, real unit,
                                  uint64* tile, uint64* grid) {
  int64 start = run * RUN, stop = at_most(start + RUN, count);
  int corner[DIM], first[DIM], node[DIM];
  real place[DIM];
  window.locate((start + stop) / 2, corner, place);
  FOR_EACH_AXIS corner[axis] -= (TILE_SIDE - W) / 2;
  for (int i = threadIdx.x; i < TILE_NODES; i += BLOCK) tile[i] = 0;
  __syncthreads();  // the tile is clear

  // A thread takes one particle and one node of the last axis, so that neighbours seldom collide.
  for (int item = threadIdx.x; item < (stop - start) * W; item += BLOCK) {
    window.locate(start + item / W, first, place);
    bool fits = true;
    FOR_EACH_AXIS fits &= unsigned(first[axis] - corner[axis]) <= TILE_SIDE - W;
    node[DIM - 1] = first[DIM - 1] + item % W;
    real inner = unit * window.weight(item % W, place[DIM - 1]), middle[W];
#pragma unroll
    for (int j = 0; j < W; j++) middle[j] = inner * window.weight(j, place[DIM - 2]);
#pragma unroll 1
    for (int i = 0; i < (DIM == 3 ? W : 1); i++) {
      real outer = DIM == 3 ? window.weight(i, place[0]) : 1;
      node[0] = first[0] + i;
#pragma unroll
      for (int j = 0; j < W; j++) {
        node[DIM - 2] = first[DIM - 2] + j;
        uint64 share = uint64(int64(outer * middle[j]));
        int slot = 0;
        FOR_EACH_AXIS slot = slot * TILE_SIDE + (fits ? node[axis] - corner[axis] : 0);
        if (fits) atomicAdd(tile + slot, share);
        else atomicAdd(grid + window.address(node), share);
      }
    }
  }
  __syncthreads();  // the tile is complete

  for (int slot = threadIdx.x; slot < TILE_NODES; slot += BLOCK) {
    if (!tile[slot]) continue;
    int rest = slot;
    FOR_EACH_AXIS node[DIM - 1 - axis] = corner[DIM - 1 - axis] + rest % TILE_SIDE, rest /= TILE_SIDE;
    atomicAdd(grid + window.address(node), tile[slot]);
  }
}
