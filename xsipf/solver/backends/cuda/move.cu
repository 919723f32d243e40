// The same Philox-4x32-10 noise as the CPU's, the order that pairs it, and the Euler-Maruyama move.

static __device__ inline void philox(unsigned particle, uint64 tick, uint64 seed, unsigned* words) {
  unsigned a = particle, b = unsigned(tick), c = unsigned(tick >> 32), d = 0;
  unsigned low_key = unsigned(seed), high_key = unsigned(seed >> 32);
#pragma unroll
  for (int turn = 0; turn < 10; turn++) {
    uint64 from_a = uint64(a) * 0xD2511F53u, from_c = uint64(c) * 0xCD9E8D57u;
    a = unsigned(from_c >> 32) ^ b ^ low_key, b = unsigned(from_c);
    c = unsigned(from_a >> 32) ^ d ^ high_key, d = unsigned(from_a);
    low_key += 0x9E3779B9u, high_key += 0xBB67AE85u;
  }
  words[0] = a, words[1] = b, words[2] = c, words[3] = d;
}

static __device__ inline real uniform(unsigned word) {
  return (real(word >> 9) + real(0.5)) * real(1.0 / (1 << 23));
}

// Adds a particle's normal numbers for these ticks to four sums, by the Box-Muller transform.
static __device__ inline void add_noise(unsigned particle, int64 first_tick, int ticks, int64 seed,
                                        bool on_lattice, real* noise) {
  const unsigned strides[4] = {LATTICE};
  for (int64 tick = first_tick; tick < first_tick + ticks; tick++) {
    unsigned words[4];
    philox(on_lattice ? 0 : particle, tick, seed, words);
#pragma unroll
    for (int word = 0; word < 4; word++) words[word] += on_lattice ? particle * strides[word] : 0;
#pragma unroll
    for (int first = 0; first < DIM; first += 2) {
      real radius = root(-2 * logarithm(uniform(words[first]))), sin, cos;
      of_turn(uniform(words[first + 1]), &sin, &cos);
      noise[first] += radius * cos, noise[first + 1] += radius * sin;
    }
  }
}

KERNEL normals(int64 first_block, const int* numbers, int64 count, int64 seed, int64 tick, int ticks,
               int on_lattice, real scale, real* out) {
  int64 slot = thread_index(first_block);
  if (slot >= count) return;
  real noise[4] = {};
  add_noise(numbers[slot], tick, ticks, seed, on_lattice, noise);
  FOR_EACH_AXIS out[axis * count + slot] = noise[axis] * scale;
}

// Morton's curve: the bits of the coordinates in turn, above the particle's number.
KERNEL curve_keys(const real* x, int64 count, real low, real scale, int top, int shift, int64* keys) {
  int64 particle = thread_index(), key = 0;
  if (particle >= count) return;
  int along[DIM];
  FOR_EACH_AXIS along[axis] = int(at_most(at_least((x[axis * count + particle] - low) * scale, real(0)), real(top)));
  for (int bit = (top + 1) / 2; bit; bit /= 2) FOR_EACH_AXIS key = key << 1 | ((along[axis] & bit) != 0);
  keys[particle] = key << shift | particle;
}

// `failed` takes the first step whose positions are not finite.
KERNEL move(int64 first_block, const real* x, const real* drift, int64 count, int64 seed,
            int64 step, int substeps, real drift_scale, real noise_scale, real wall, real* moved,
            int64* failed) {
  int64 particle = thread_index(first_block);
  if (particle >= count) return;
  real noise[4] = {};
  add_noise(unsigned(particle), step * substeps, substeps, seed, false, noise);
  FOR_EACH_AXIS {
    int64 i = axis * count + particle;
    real target = x[i] + (drift[i] * drift_scale + noise[axis] * noise_scale);
    if (!isfinite(target) && *failed == 0) *failed = step + 1;  // racing threads agree
    moved[i] = at_most(at_least(target, -wall), wall);
  }
}
