// Shared by every kernel. source.py joins the files and defines the macros in capitals.
// There are no headers: NVRTC finds none without a toolkit.
// Positions and drifts are laid out as [axis][particle].

typedef REAL real;
typedef long long int64;
typedef unsigned long long uint64;

#define KERNEL extern "C" __global__ void
#define FOR_EACH_AXIS _Pragma("unroll") for (int axis = 0; axis < DIM; axis++)

// Long work is launched in pieces, each from its own `first_block`.
__device__ inline int64 thread_index(int64 first_block = 0) {
  return (first_block + blockIdx.x) * blockDim.x + threadIdx.x;
}

__device__ inline float inverse_root(float x) { return rsqrtf(x); }
__device__ inline double inverse_root(double x) { return rsqrt(x); }
__device__ inline float exponential(float x) { return expf(x); }
__device__ inline double exponential(double x) { return exp(x); }
__device__ inline float logarithm(float x) { return logf(x); }
__device__ inline double logarithm(double x) { return log(x); }
__device__ inline float root(float x) { return sqrtf(x); }
__device__ inline double root(double x) { return sqrt(x); }
__device__ inline float round_down(float x) { return floorf(x); }
__device__ inline double round_down(double x) { return floor(x); }
__device__ inline void of_turn(float t, float* sin, float* cos) { sincospif(2 * t, sin, cos); }
__device__ inline void of_turn(double t, double* sin, double* cos) { sincospi(2 * t, sin, cos); }

// Both give `bound` for NaN.
template <class T> static __device__ inline T at_least(T x, T bound) { return x > bound ? x : bound; }
template <class T> static __device__ inline T at_most(T x, T bound) { return x < bound ? x : bound; }
template <class T> static __device__ inline T magnitude(T x) { return x < 0 ? -x : x; }

// The sum of `value` over a block of BLOCK threads, in a fixed order. Every thread must call it.
[[maybe_unused]] static __device__ double block_sum(double value) {
  __shared__ double shares[BLOCK];
  shares[threadIdx.x] = value;
  __syncthreads();
  for (int half = BLOCK / 2; half > 0; half /= 2) {
    if (threadIdx.x < half) shares[threadIdx.x] += shares[threadIdx.x + half];
    __syncthreads();
  }
  double total = shares[0];
  __syncthreads();
  return total;
}
