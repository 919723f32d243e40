"""The waves of equal cells, on each of which a chemical's diffusion and decay act alone."""

from __future__ import annotations

from collections.abc import Container
from functools import reduce

import numpy as np

from ...recipe.system import Equation
from ..kernels import DeviceArray, operator_of, padded
from ..numerics import fourier, series
from ..problem import Array
from .mesh import DOUBLE, SIDES, Axis, wall_of
from .model import Model


def _angles(axis: Axis, fixed: Container[str]) -> Array:
    """By which each wave turns from cell to cell."""
    count = len(axis.volumes)
    if axis.wraps:
        return 2 * np.pi / count * series.mode_numbers(count)
    held = sum(wall_of(axis, side) in fixed for side in SIDES)
    return np.pi / count * (np.arange(count) + held / 2)


def _norms(axis: Axis, angles: Array) -> Array:
    """1 over the sum of each wave's squares. The shortest two on an even ring are the same."""
    is_shortest = np.isclose(np.abs(angles), np.pi, rtol=1e-12, atol=0)
    if axis.wraps:
        return np.where(is_shortest, 0.5, 1) / len(axis.volumes)
    return np.where(is_shortest | (angles == 0), 1, 2) / len(axis.volumes)


def _waves(axis: Axis, angles: Array, fixed: Container[str]) -> Array:
    """(wave, cell)."""
    phases = np.outer(angles, np.arange(len(axis.volumes)) + 0.5)
    if axis.wraps:
        return series.cas(phases)
    return np.asarray(np.sin(phases) if wall_of(axis, -1) in fixed else np.cos(phases))


def _padded(values: Array) -> Array:
    length = values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, padded(length) - length)])


class Waves:
    def __init__(self, model: Model, equation: Equation) -> None:
        self._kernels, self._shape, axes = model.kernels, model.mesh.shape, model.mesh.axes
        pairs = [(axis, _angles(axis, equation.fixed)) for axis in axes]
        squares = [(2 * np.sin(angles / 2) / axis.volumes[0]) ** 2 for axis, angles in pairs]
        diffusion = equation.diffusion.evaluate(np, {}) if equation.diffusion else 0.0
        losses = diffusion * reduce(np.add.outer, squares) + equation.decay
        norms = series.outer_product([_norms(*pair) for pair in pairs])
        self._by_fft = max(self._shape) > self._kernels.dense_nodes and not equation.fixed
        if self._by_fft:
            self._axes = [self._fourier_axis(axis) for axis in axes]
        else:
            waves = [_waves(*pair, equation.fixed) for pair in pairs]
            self._analysis = operator_of(self._kernels, waves, DOUBLE)
            self._synthesis = operator_of(self._kernels, [own.T for own in waves], DOUBLE)
            self._room = self._kernels.to_device(_padded(np.zeros(self._shape)))
            losses, norms = _padded(losses), _padded(norms)
        self._losses, self._norms = map(self._kernels.to_device, (losses, norms))
        # A wave that nothing takes away is the mean, which is left out.
        self._gains = self._kernels.to_device(norms / np.where(losses > 0, losses, np.inf))

    def _fourier_axis(self, axis: Axis) -> fourier.FourierAxis:
        count = len(axis.volumes)
        period, waves = (count, count // 2 + 1) if axis.wraps else (2 * count, count)
        return fourier.FourierAxis(self._kernels, period, 0.5, np.ones(waves), not axis.wraps)

    def response(self, source: DeviceArray, uptake: float) -> DeviceArray:
        """The steady field of this source, with so much more decay."""
        kernels, length = self._kernels, self._shape[-1]
        gains = self._norms / (self._losses + uptake) if uptake > 0 else self._gains
        if self._by_fft:
            waves = fourier.analyse(kernels, source, self._axes) * gains
            return fourier.synthesise(kernels, waves, self._axes, self._shape)
        self._room[..., :length] = source
        waves = kernels.contract(self._room, self._analysis)
        waves *= gains
        return kernels.contract(waves, self._synthesis)[..., :length]
