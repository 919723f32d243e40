"""The scheme as it is written down, in float64 NumPy. It shares no code with the solver."""

import math

import numpy as np
from scipy.special import k1


def philox(counter, key):
    """Philox-4x32-10 on arrays of 32-bit words."""
    words = [np.asarray(word, np.uint64) for word in np.broadcast_arrays(*counter)]
    key, low = list(key), 0xFFFFFFFF
    for _ in range(10):
        first, second = words[0] * 0xD2511F53, words[2] * 0xCD9E8D57
        words = [
            second >> 32 ^ words[1] ^ key[0],
            second & low,
            first >> 32 ^ words[3] ^ key[1],
            first & low,
        ]
        key = [(key[0] + 0x9E3779B9) & low, (key[1] + 0xBB67AE85) & low]
    return words


def noise(seed, step, count, dim):
    words = philox([np.arange(count), step % 2**32, step >> 32, 0], [seed % 2**32, seed >> 32])
    u = [((word >> 9) + 0.5) / 2**23 for word in words]
    waves = [np.sqrt(-2 * np.log(u[i])) * np.exp(2j * np.pi * u[i + 1]) for i in (0, 2)]
    return np.column_stack([waves[0].real, waves[0].imag, waves[1].real])[:, :dim]


def g(r, b, dim):
    if dim == 3:
        return np.exp(-b * r) * (1 + b * r) / (4 * np.pi * r**3)
    return b * k1(b * r) / (2 * np.pi * r) if b else 1 / (2 * np.pi * r**2)


class Literal:
    """Positions have a row for each particle, and `a` holds the complex coefficients."""

    def __init__(self, recipe):
        self.recipe = r = recipe
        self.b = math.sqrt(r.k**2 + r.epsilon / r.dt)
        numbers = np.arange(-r.modes // 2, r.modes // 2 + 1)
        grids = np.meshgrid(*[2 * np.pi * numbers / r.box] * r.dim, indexing="ij")
        self.shape, self.w = grids[0].shape, np.stack(grids, axis=-1).reshape(-1, r.dim)
        symbol = (self.w**2).sum(axis=1) + self.b**2
        self.green = np.where(symbol > 0, 1 / np.where(symbol > 0, symbol, 1), 0).reshape(
            self.shape
        )
        sphere = 4 * np.pi if r.dim == 3 else 2 * np.pi
        automatic = (2 * r.chi * r.mass / r.particles * r.dt / sphere) ** (1 / r.dim)
        self.softening = automatic if r.softening is None else r.softening

    def _waves(self, x):
        return (np.exp(1j * part @ self.w.T) for part in np.array_split(x, len(x) // 200 + 1))

    def rho_hat(self, x):
        r = self.recipe
        sums = sum(waves.conj().sum(axis=0) for waves in self._waves(x))
        return (r.mass / len(x) / r.box**r.dim * sums).reshape(self.shape)

    def value(self, a, x):
        return np.concatenate([(waves @ a.ravel()).real for waves in self._waves(x)])

    def gradient(self, a, x):
        slopes = 1j * self.w * a.reshape(-1, 1)
        return np.concatenate([(waves @ slopes).real for waves in self._waves(x)])

    def pair_sum(self, x, targets=None):
        forces = []
        for target in x if targets is None else targets:
            gaps = x - target
            r = np.linalg.norm(gaps, axis=1)
            weights = g(np.maximum(r[r > 0], self.softening), self.b, self.recipe.dim)
            forces.append(weights @ gaps[r > 0])
        return self.recipe.mass / len(x) * np.array(forces)

    def solve(self, n, x, a):
        """a(n) and the drift, from X(n) and a(n - 1)."""
        r = self.recipe
        if n == 0 and r.epsilon > 0:
            return a, self.gradient(a, x)
        memory = self.green * r.epsilon / r.dt * a
        a = memory + self.green * self.rho_hat(x)
        if r.method == "mesh":
            return a, self.gradient(a, x)
        return a, self.gradient(memory, x) + self.pair_sum(x)

    def move(self, n, x, drift):
        r = self.recipe
        kick = math.sqrt(2 * r.mu * r.dt) * noise(r.seed, n, *x.shape)
        return np.clip(x + r.chi * r.dt * drift + kick, -r.box / 2, r.box / 2)

    def quadrature(self, a, point):
        """The paper's memory drift at one point: a sum over a grid half a cell away from it."""
        r = self.recipe
        h = r.box / r.modes
        line = h * np.arange(-r.modes // 2, r.modes // 2)
        grid = np.stack(np.meshgrid(line, line, line, indexing="ij"), axis=-1).reshape(-1, 3)
        nodes = grid - (h / 2 + np.floor(point / h) * h - point)
        used = np.flatnonzero(a)
        c = (np.exp(1j * nodes @ self.w[used].T) @ a.ravel()[used]).real
        gaps = nodes - point
        weights = g(np.linalg.norm(gaps, axis=1), self.b, 3)
        return r.epsilon / r.dt * h**3 * (weights * c) @ gaps
