// The same Philox-4x32-10 noise as the CPU's.

__device__ inline void philox(unsigned particle, uint64 tick, uint64 seed, unsigned* words) {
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

__device__ inline real uniform(unsigned word) {
  return (real(word >> 9) + real(0.5)) * real(1.0 / (1 << 23));
}

// Adds a particle's normal numbers for these ticks to four sums, by the Box-Muller transform.
__device__ inline void add_noise(unsigned particle, int64 first_tick, int ticks, int64 seed,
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
