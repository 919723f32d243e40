// The paper's Euler-Maruyama move, and the noise and the order that pair its particles.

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
