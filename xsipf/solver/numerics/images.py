"""The push of the periodic images, which `boundary="free"` takes out of the drift.

Near the particles, the images' field u is smooth. Its gradient is (lap u / d) (x - centre), up to
terms of relative size (r / L)^2 that mostly cancel over a sphere. With s = t / eps and theta(s) the
images' heat kernels summed at the centre, lap u = M int_0^s exp(-k^2 s') d theta(s').
"""

from __future__ import annotations

import math

import numpy as np

from ..problem import Array, Problem


def _image_heat(s: Array, dim: int) -> Array:
    """theta(s) in a box of side 1."""
    own = 1 / np.sqrt(4 * np.pi * s)
    others = 2 * own * np.exp(-(np.arange(1, 13)[:, None] ** 2) / (4 * s)).sum(axis=0)
    return np.where(s < 1, own + others, 1.0) ** dim - own**dim


class ImagePush:
    def __init__(self, problem: Problem, starts_in_equilibrium: bool) -> None:
        self._problem = problem
        self._is_steady = starts_in_equilibrium or problem.epsilon == 0
        s = np.geomspace(1e-3, 1e9, 4000)
        gains = np.diff(_image_heat(s, problem.dim), prepend=0.0)
        self._times = s * problem.box**2
        scale = problem.mass / problem.box**problem.dim / problem.dim
        self._rates = scale * np.cumsum(gains * np.exp(-(problem.k**2) * self._times))
        if problem.method != "mesh":  # the pair sum has no images
            self._rates -= scale * np.sum(gains * np.exp(-(problem.screening**2) * self._times))
        # Where c's mean is set to 0, the images' is too.
        heat = _image_heat(s, problem.dim) - (problem.k == 0 and self._is_steady)
        decayed = heat * np.exp(-(problem.k**2) * self._times)
        steps = np.diff(self._times) * (decayed[1:] + decayed[:-1]) / 2
        first = decayed[0] * self._times[0]
        self._heights = scale * problem.dim * np.cumsum(np.append(first, steps))

    def _at(self, time: float, values: Array) -> float:
        s = math.inf if self._is_steady else time / self._problem.epsilon
        return float(np.interp(s, self._times, values))

    def rate_at(self, time: float) -> float:
        """The outward drift per unit of distance from the centre of mass."""
        return self._at(time, self._rates)

    def height_at(self, time: float) -> float:
        """u at the centre of mass."""
        return self._at(time, self._heights)

    def rate(self, step: int) -> float:
        """Step 0 stands for the whole first interval, within which a fast chemical arrives."""
        return self.rate_at(max(step, 0.5) * self._problem.dt)
