// Runs CUDA kernels on the host, for tests.
//
// Blocks run one after another. Each thread of a block is a coroutine that runs until it reaches a
// barrier or ends, so a missing barrier always shows: some thread gets as far ahead as it can.
// Shared memory is poisoned before each block. Atomics are atomic because nothing runs beside them.
#undef _FORTIFY_SOURCE  // its longjmp refuses to change stacks
#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

#include <functional>
#include <string>
#include <type_traits>
#include <utility>

struct Index3 { unsigned x, y, z; };
static Index3 threadIdx, blockIdx, blockDim, gridDim;

#define __global__
#define __device__
#define __shared__ static __attribute__((section("block_shared")))
#define __syncthreads() shim::barrier(__LINE__)
#define rsqrtf(x) (1 / sqrtf(x))
#define rsqrt(x) (1 / sqrt(x))
#define sincospif(x, s, c) (*(s) = float(::sin(M_PI * (x))), *(c) = float(::cos(M_PI * (x))))
#define sincospi(x, s, c) (*(s) = ::sin(M_PI * (x)), *(c) = ::cos(M_PI * (x)))
extern char __start_block_shared[], __stop_block_shared[];
__shared__ __attribute__((used)) char never_empty;  // or the section, and its two ends, may not exist

// Only the overloads that CUDA has and the kernels use.
static unsigned atomicAdd(unsigned* at, unsigned value) { return std::exchange(*at, *at + value); }
static unsigned long long atomicAdd(unsigned long long* at, unsigned long long value) {
  return std::exchange(*at, *at + value);
}
static unsigned long long atomicMax(unsigned long long* at, unsigned long long value) {
  return std::exchange(*at, *at > value ? *at : value);
}

namespace shim {

const int MOST_THREADS = 1024, STACK_BYTES = 1 << 15, ENDED = -1;
struct Thread { jmp_buf resume; int waits_at; char* stack; };
static Thread threads[MOST_THREADS], *running;
static jmp_buf scheduler;
static std::function<void()> body;

static void __attribute__((noinline)) barrier(int line) {
  running->waits_at = line;
  if (!_setjmp(running->resume)) _longjmp(scheduler, 1);
}

static void serve() {
  for (;;) barrier(ENDED), body();
}

static void __attribute__((noinline)) resume(Thread* thread) {
  running = thread;
  if (_setjmp(scheduler)) return;
  if (thread->stack) _longjmp(thread->resume, 1);
  static ucontext_t start;
  getcontext(&start);
  start.uc_stack.ss_sp = thread->stack = new char[STACK_BYTES];
  start.uc_stack.ss_size = STACK_BYTES;
  makecontext(&start, serve, 0);
  setcontext(&start);
}

// False if the threads did not all meet at the same barriers.
static bool run_block(bool backwards) {
  int count = blockDim.x * blockDim.y * blockDim.z;
  memset(__start_block_shared, 0xFF, __stop_block_shared - __start_block_shared);
  for (;;) {
    for (int turn = 0; turn < count; turn++) {
      unsigned i = backwards ? count - 1 - turn : turn;
      threadIdx = {i % blockDim.x, i / blockDim.x % blockDim.y, i / blockDim.x / blockDim.y};
      if (!threads[i].stack) resume(threads + i);
      resume(threads + i);
    }
    for (int i = 1; i < count; i++) {
      if (threads[i].waits_at == threads[0].waits_at) continue;
      for (Thread& thread : threads) delete[] std::exchange(thread.stack, nullptr);
      return false;
    }
    if (threads[0].waits_at == ENDED) return true;
  }
}

template <class... Parameters, size_t... I>
void call(void (*kernel)(Parameters...), void** values, std::index_sequence<I...>) {
  kernel(*static_cast<Parameters*>(values[I])...);
}

// CUDA promises no order among blocks or threads, so tests run both ways.
template <class... Parameters>
bool launch(void (*kernel)(Parameters...), const unsigned* shape, void** values, bool backwards) {
  gridDim = {shape[0], shape[1], shape[2]}, blockDim = {shape[3], shape[4], shape[5]};
  body = [&] { call(kernel, values, std::index_sequence_for<Parameters...>()); };
  unsigned blocks = gridDim.x * gridDim.y * gridDim.z;
  for (unsigned turn = 0; turn < blocks; turn++) {
    unsigned i = backwards ? blocks - 1 - turn : turn;
    blockIdx = {i % gridDim.x, i / gridDim.x % gridDim.y, i / gridDim.x / gridDim.y};
    if (!run_block(backwards)) return false;
  }
  return true;
}

// A parameter's type as NumPy spells it, after a star for a pointer.
template <class T> std::string type_code() {
  if constexpr (std::is_pointer_v<T>) return "*" + type_code<std::remove_pointer_t<T>>();
  else return (std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u") + std::to_string(sizeof(T));
}

template <class... Parameters> std::string signature(void (*)(Parameters...)) {
  return ((type_code<Parameters>() + " ") + ...);
}

}  // namespace shim

#define EXPORT(kernel)                                                                    \
  extern "C" bool launch_##kernel(const unsigned* shape, void** values, bool backwards) { \
    return shim::launch(kernel, shape, values, backwards);                                \
  }                                                                                       \
  extern "C" const char* signature_##kernel() {                                           \
    static std::string text = shim::signature(kernel);                                    \
    return text.c_str();                                                                  \
  }
