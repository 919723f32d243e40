// What the source of a program calls, beside CUDA's own functions. See programs.py.

// As in NumPy, NaN is passed on, and a remainder has the sign of the divisor.
__device__ inline real minimum(real a, real b) { return a < b || a != a ? a : b; }
__device__ inline real maximum(real a, real b) { return a > b || a != a ? a : b; }
__device__ inline real sign_of(real x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
__device__ inline real with_sign_of(real rest, real y) { return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest; }

#define WRAPPED(column) ((column) < count ? (column) : (column) - count)

// As `block_sum`.
[[maybe_unused]] static __device__ double block_largest(double value) {
  __shared__ double shares[BLOCK];
  shares[threadIdx.x] = value;
  __syncthreads();
  for (int i = 0; i < BLOCK; i++) value = at_least(shares[i], value);
  __syncthreads();
  return value;
}

// Below the bits that `key` has, the place along Hilbert's curve. See cpu/curve.py.
__device__ inline int64 along_curve(int64 key, const real* place, int bits) {
  int x[DIM], parity = 0;
  FOR_EACH_AXIS x[axis] = int(at_most(at_least(place[axis] * (1 << MOST_BITS), real(0)), real((1 << MOST_BITS) - 1)));
  for (int level = 0; level < HILBERT_LEVELS; level++) {
    int bit = 1 << (MOST_BITS - 1 - level);
    FOR_EACH_AXIS {
      int differing = (x[0] ^ x[axis]) & (bit - 1);
      if (x[axis] & bit) x[0] ^= bit - 1;
      else x[0] ^= differing, x[axis] ^= differing;
    }
  }
  for (int level = 0; level < bits; level++)
    FOR_EACH_AXIS key = key << 1 | (parity ^= x[axis] >> (MOST_BITS - 1 - level) & 1);
  return key;
}
