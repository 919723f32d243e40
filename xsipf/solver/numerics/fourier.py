"""Between a grid and its modes along one axis by FFT, on either backend.

Dense matrices are quicker for short axes, but their cost grows with the square of the length.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..kernels import Arrays, DeviceArray
from ..problem import Array


class FourierAxis:
    """Node i lies at `origin` + i, and the waves have the given period in nodes.

    They are cas(2 pi j x / period) for j = -n ... n, or cosines for j = 0 ... n. Each is divided by
    `spectrum[|j|]`, which undoes the window that spread the particles.
    """

    def __init__(
        self, kernels: Arrays, period: int, origin: float, spectrum: Array, is_cosine: bool = False
    ) -> None:
        self._kernels, self._period, self._is_cosine = kernels, period, is_cosine
        numbers = np.arange(len(spectrum))
        phases = np.exp(-2j * np.pi / period * numbers * origin) / spectrum
        kind = np.result_type(spectrum, np.complex64)
        # The inverse transform counts each wave twice, but for the two that have no partner.
        halved = np.where(2 * numbers % period, 0.5, 1)
        self._phases = kernels.to_device(phases.astype(kind))
        self._inverse_phases = kernels.to_device((phases.conj() * halved).astype(kind))

    def analyse(self, rows: DeviceArray) -> DeviceArray:
        """Each wave, summed over the nodes of the last axis."""
        xp, period = self._kernels.xp, self._period
        folded = xp.zeros((*rows.shape[:-1], period), dtype=rows.dtype)
        for start in range(0, rows.shape[-1], period):
            piece = rows[..., start : start + period]
            folded[..., : piece.shape[-1]] += piece
        waves = self._kernels.rfft(folded)[..., : self._phases.size] * self._phases
        if self._is_cosine:
            return waves.real
        return xp.concatenate(
            [(waves.real + waves.imag)[..., :0:-1], waves.real - waves.imag], axis=-1
        )

    def synthesise(self, rows: DeviceArray, nodes: int) -> DeviceArray:
        """The transpose of `analyse`."""
        waves, half = rows, rows.shape[-1] // 2
        if not self._is_cosine:
            rising, falling = rows[..., half:], rows[..., half::-1]
            waves = (rising + falling) - (rising - falling) * 1j
            waves[..., 0] *= 0.5
        values = self._kernels.irfft(waves * self._inverse_phases, self._period)
        return values.take(self._kernels.xp.arange(nodes) % self._period, axis=-1)


def analyse(kernels: Arrays, values: DeviceArray, axes: Sequence[FourierAxis]) -> DeviceArray:
    for axis in reversed(axes):
        values = kernels.xp.moveaxis(axis.analyse(values), -1, 0)
    return values


def synthesise(
    kernels: Arrays, values: DeviceArray, axes: Sequence[FourierAxis], shape: Sequence[int]
) -> DeviceArray:
    for axis, nodes in zip(axes, shape, strict=True):
        values = axis.synthesise(kernels.xp.moveaxis(values, 0, -1), nodes)
    return kernels.xp.ascontiguousarray(values)
