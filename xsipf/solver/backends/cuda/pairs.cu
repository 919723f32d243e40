// The pair sum, over all particles or within random batches.

// g(r) times the area of the unit sphere.
static __device__ inline real strength(real r2, real b) {
  real inverse = inverse_root(r2), z = b * r2 * inverse;
#if DIM == 3
  return exponential(-z) * (inverse + b) * (inverse * inverse);
#else
  real z_k1 = 1;
  if (z >= 2) {
    z_k1 = K1_TAIL(4 / z - 1) * root(z) * exponential(-z);
  } else if (z > real(1e-15)) {
    real t = z * z / 4;
    z_k1 = K1_SINGULAR(t) * logarithm(t) + K1_REGULAR(t);
  }
  return z_k1 * (inverse * inverse);
#endif
}

// The pull on particle `target` of one piece of the slots from `start` to `stop`, a tile at a time.
// A slot holds particle members[slot], or its own number without `members`. Every thread must call it.
static __device__ void pull_of_slots(const real* x, int64 count, const int* members, int64 target,
                                     int64 start, int64 stop, int64 piece, int64 pieces, real b,
                                     real least2, real* force) {
  int64 length = (stop - start + pieces - 1) / pieces;
  start += piece * length, stop = at_most(stop, start + length);
  __shared__ real tile[DIM][BLOCK];
  real own[DIM];
  FOR_EACH_AXIS own[axis] = x[axis * count + target], force[axis] = 0;
  for (int64 first = start; first < stop; first += BLOCK) {
    int64 slot = first + threadIdx.x;
    if (slot < stop) {
      int64 source = members ? members[slot] : slot;
      FOR_EACH_AXIS tile[axis][threadIdx.x] = x[axis * count + source];
    }
    __syncthreads();  // the tile is full
    int filled = int(at_most(stop - first, int64(BLOCK)));
    real sum[DIM] = {};  // summed by tile, which keeps rounding small
#pragma unroll 4
    for (int i = 0; i < filled; i++) {
      real gap[DIM], r2 = 0;
      FOR_EACH_AXIS gap[axis] = tile[axis][i] - own[axis], r2 += gap[axis] * gap[axis];
      real weight = strength(at_least(r2, least2), b);
      FOR_EACH_AXIS sum[axis] += weight * gap[axis];
    }
    FOR_EACH_AXIS force[axis] += sum[axis];
    __syncthreads();  // the tile is used up
  }
}

// blockIdx.y takes a share of the sources, so that few particles still make many blocks.
KERNEL pair_shares(int64 piece, int64 pieces, const real* x, int64 count, real b, real least2,
                   real* shares) {
  int64 target = thread_index();
  int64 start = count * blockIdx.y / gridDim.y, stop = count * (blockIdx.y + 1) / gridDim.y;
  real force[DIM];
  pull_of_slots(x, count, 0, at_most(target, count - 1), start, stop, piece, pieces, b, least2, force);
  if (target >= count) return;  // only now: idle threads helped to fill the tiles
  FOR_EACH_AXIS shares[(int64(blockIdx.y) * DIM + axis) * count + target] += force[axis];
}

KERNEL add_shares(const real* shares, int share_count, int64 size, real scale, real* force) {
  int64 i = thread_index();
  if (i >= size) return;
  real sum = 0;
  for (int share = 0; share < share_count; share++) sum += shares[share * size + i];
  force[i] = scale * sum;
}

// The Feistel network described in shuffle.py.
KERNEL shuffle(int64 count, int half, unsigned k0, unsigned k1, unsigned k2, unsigned k3,
               unsigned k4, unsigned k5, int* members) {
  int64 slot = thread_index();
  if (slot >= count) return;
  const unsigned keys[ROUNDS] = {k0, k1, k2, k3, k4, k5}, mask = (1u << half) - 1;
  unsigned index = unsigned(slot);
  do {
    unsigned left = index >> half, right = index & mask;
#pragma unroll
    for (int turn = 0; turn < ROUNDS; turn++) {
      unsigned mixed = (right + keys[turn]) * 0x7FEB352Du;
      mixed = (mixed ^ mixed >> 15) * 0x2C1B3C6Du;
      unsigned next = (left + (mixed >> (32 - half))) & mask;
      left = right, right = next;
    }
    index = left << half | right;
  } while (index >= count);
  members[slot] = int(index);
}

// blockIdx.x is the batch, and blockIdx.y the stretch of its members.
KERNEL batch_pull(int64 piece, int64 pieces, const real* x, int64 count, const int* members,
                  real b, real least2, real scale, real* force) {
  int64 start = count * blockIdx.x / gridDim.x, stop = count * (blockIdx.x + 1) / gridDim.x;
  int64 slot = start + int64(blockIdx.y) * BLOCK + threadIdx.x;
  if (slot - threadIdx.x >= stop) return;  // the whole block is idle
  int64 target = members[at_most(slot, stop - 1)];
  real pull[DIM];
  pull_of_slots(x, count, members, target, start, stop, piece, pieces, b, least2, pull);
  if (slot >= stop) return;
  real weight = scale * real(count - 1) / real(at_least(stop - start - 1, int64(1)));
  FOR_EACH_AXIS force[axis * count + target] += weight * pull[axis];
}
