// What the source of a program calls, beside CUDA's own functions. See programs.py.

// As in NumPy, NaN is passed on, and a remainder has the sign of the divisor.
__device__ inline real minimum(real a, real b) { return a < b || a != a ? a : b; }
__device__ inline real maximum(real a, real b) { return a > b || a != a ? a : b; }
__device__ inline real sign_of(real x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
__device__ inline real with_sign_of(real rest, real y) { return rest != 0 && (rest < 0) != (y < 0) ? rest + y : rest; }

// As `block_sum`.
[[maybe_unused]] static __device__ double block_largest(double value) {
  __shared__ double shares[BLOCK];
  shares[threadIdx.x] = value;
  __syncthreads();
  for (int i = 0; i < BLOCK; i++) value = at_least(shares[i], value);
  __syncthreads();
  return value;
}
