// The true maximum of |c|: the best local maxima on a grid, then Newton steps from each.

// Each of the BLOCK blocks reports the best local maximum of |grid + mean| among its points.
// A score of -1 means that it has none.
KERNEL peak_candidates(const real* grid, int64 size, int points, const double* row, double* scores,
                       int64* places) {
  __shared__ double best_score[BLOCK];
  __shared__ int64 best_place[BLOCK];
  double mean = row[MEAN_FIELD], best = -1;
  int64 where = 0;
  // Blocks take short runs of points in turn, so that rival peaks fall to different blocks.
  int64 first = (int64(threadIdx.x / 4) * gridDim.x + blockIdx.x) * 4 + threadIdx.x % 4;
  for (int64 place = first; place < size; place += int64(gridDim.x) * BLOCK) {
    double score = magnitude(grid[place] + mean);
    bool is_peak = score > best;
    for (int64 stride = 1; is_peak && stride < size; stride *= points) {
      int along = int(place / stride % points);
      for (int side = 1; side < points; side += points - 2) {
        int64 neighbour = place + ((along + side) % points - along) * stride;
        if (magnitude(grid[neighbour] + mean) > score) is_peak = false;
      }
    }
    if (is_peak) best = score, where = place;
  }
  best_score[threadIdx.x] = best, best_place[threadIdx.x] = where;
  __syncthreads();
  if (threadIdx.x) return;
  for (int i = 1; i < BLOCK; i++)
    if (best_score[i] > best) best = best_score[i], where = best_place[i];
  scores[blockIdx.x] = best, places[blockIdx.x] = where;
}

// The series' value, gradient and second derivatives at L * turn, in units of L.
struct Expansion { double v, x, y, z, xx, yy, zz, xy, xz, yz; };

// A search from one candidate at one resolution. It is all doubles, as the host allocates it.
struct Climber { double turn[3], step[3], best, sign, kept, reach, is_done; };

// This block's share of the lines of `series`, which has `side` modes an axis, of which the middle
// `kept` count. A 2D series has no x axis. `basis` is this block's room for three derivatives along
// three axes. Every thread must call it.
static __device__ Expansion expand(const real* series, int side, int kept, const double* turn,
                                   real* basis) {
  for (int j = threadIdx.x; j < kept; j += BLOCK) {
#pragma unroll
    for (int axis = 0; axis < 3; axis++) {
      int number = DIM == 2 && axis == 0 ? 0 : j - kept / 2;
      double w = 6.283185307179586 * number, sin, cos;
      of_turn(number * turn[axis], &sin, &cos);
      real* at = basis + (axis * kept + j) * 3;
      at[0] = real(cos + sin), at[1] = real(w * (cos - sin)), at[2] = real(-w * w * (cos + sin));
    }
  }
  __syncthreads();
  Expansion e = {};
  int skip = (side - kept) / 2, lines = DIM == 3 ? kept * kept : kept;
  for (int line = int(thread_index()); line < lines; line += gridDim.x * BLOCK) {
    int i = line / kept, j = line % kept;
    const real* values = series + (int64(DIM == 3 ? i + skip : 0) * side + j + skip) * side + skip;
    const real *a = basis + 3 * i, *b = basis + 3 * (kept + j), *c = basis + 6 * kept;
    real s0 = 0, s1 = 0, s2 = 0;
    for (int k = 0; k < kept; k++, c += 3)
      s0 += values[k] * c[0], s1 += values[k] * c[1], s2 += values[k] * c[2];
    e.v += a[0] * b[0] * s0, e.x += a[1] * b[0] * s0, e.xx += a[2] * b[0] * s0;
    e.y += a[0] * b[1] * s0, e.xy += a[1] * b[1] * s0, e.yy += a[0] * b[2] * s0;
    e.z += a[0] * b[0] * s1, e.xz += a[1] * b[0] * s1, e.yz += a[0] * b[1] * s1;
    e.zz += a[0] * b[0] * s2;
  }
  e.v = block_sum(e.v), e.x = block_sum(e.x), e.y = block_sum(e.y), e.z = block_sum(e.z);
  e.xx = block_sum(e.xx), e.yy = block_sum(e.yy), e.zz = block_sum(e.zz);
  e.xy = block_sum(e.xy), e.xz = block_sum(e.xz), e.yz = block_sum(e.yz);
  return e;
}

// The step uphill for sign * c, with the least damping that makes the curvature definite.
static __device__ void newton_step(const Expansion& e, double sign, double* step) {
  double xy = -sign * e.xy, xz = -sign * e.xz, yz = -sign * e.yz;
  double size = magnitude(e.xx) + magnitude(e.yy) + magnitude(e.zz);
  size += magnitude(xy) + magnitude(xz) + magnitude(yz);
  step[0] = step[1] = step[2] = 0;
  for (double damping = 1e-6; damping < 3; damping = at_least(10 * damping, 0.02)) {
    double xx = damping * size - sign * e.xx, yy = damping * size - sign * e.yy;
    double zz = damping * size - sign * e.zz;
    double cxx = yy * zz - yz * yz, cxy = xz * yz - xy * zz, cxz = xy * yz - xz * yy;
    double cyy = xx * zz - xz * xz, cyz = xy * xz - xx * yz, czz = xx * yy - xy * xy;
    double determinant = xx * cxx + xy * cxy + xz * cxz;
    if (!(zz > 0 && cxx > 0 && determinant > 0)) continue;
    step[0] = sign * (cxx * e.x + cxy * e.y + cxz * e.z) / determinant;
    step[1] = sign * (cxy * e.x + cyy * e.y + cyz * e.z) / determinant;
    step[2] = sign * (cxz * e.x + cyz * e.y + czz * e.z) / determinant;
    return;
  }
}

// The climbers of one resolution begin at its best candidates. A single block.
KERNEL begin_climbs(int kept, int points, const double* scores, const int64* places, double* climbers) {
  int rank = 0, own = threadIdx.x;
  for (int other = 0; other < BLOCK; other++)
    rank += scores[other] > scores[own] || (scores[other] == scores[own] && other < own);
  if (rank >= CANDIDATES) return;
  int64 place = places[own];
  double reach = 1.0 / points;
  ((Climber*)climbers)[rank] = {
      {place / points / points * reach, place / points % points * reach, place % points * reach},
      {}, 0, 0, double(kept), reach, double(rank > 0 && scores[own] < 0)};
}

// blockIdx.y is the climber, of any resolution, and blockIdx.x takes a share of the series.
KERNEL expand_peaks(const real* series, int side, const double* climbers, real* bases, double* shares) {
  const Climber& climber = ((const Climber*)climbers)[blockIdx.y];
  if (climber.is_done) return;
  int64 block = int64(blockIdx.y) * gridDim.x + blockIdx.x;
  Expansion e = expand(series, side, int(climber.kept), climber.turn, bases + block * 9 * side);
  if (threadIdx.x == 0) ((Expansion*)shares)[block] = e;
}

// One Newton step, in a thread for each climber.
KERNEL climb_peak(int count, int blocks, const double* shares, double* climbers, double* row) {
  if (threadIdx.x >= count) return;
  Climber& c = ((Climber*)climbers)[threadIdx.x];
  double mean = row[MEAN_FIELD];
  if (!c.is_done) {
    Expansion e = {};
    for (int block = 0; block < blocks; block++) {
      const Expansion& s = ((const Expansion*)shares)[threadIdx.x * blocks + block];
      e.v += s.v, e.x += s.x, e.y += s.y, e.z += s.z, e.xx += s.xx, e.yy += s.yy, e.zz += s.zz;
      e.xy += s.xy, e.xz += s.xz, e.yz += s.yz;
    }
    double shrink = -0.5;  // unless the step gained, go half way back
    if (c.sign == 0 || c.sign * e.v >= c.best) {
      if (c.sign == 0) c.sign = e.v + mean >= 0 ? 1 : -1;
      c.best = c.sign * e.v;
      newton_step(e, c.sign, c.step);
      double length = root(c.step[0] * c.step[0] + c.step[1] * c.step[1] + c.step[2] * c.step[2]);
      c.is_done = !(length > (sizeof(real) == 4 ? 1e-3 : 1e-5) * c.reach);
      shrink = at_most(c.reach / length, 1.0);
    }
    for (int axis = 0; axis < 3; axis++)
      c.turn[axis] += shrink * c.step[axis], c.step[axis] *= magnitude(shrink);
  }
  row[PEAKS + threadIdx.x] = c.best + c.sign * mean;
}
