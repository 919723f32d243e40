"""Grid to modes and back by FFT, for patches too large for dense matrices."""

from __future__ import annotations

import numpy as np

from ..problem import Array
from ..window import Window


def _phases(window: Window, corner: int, like: Array) -> Array:
    """Shifts the modes 0 ... H/2 to a patch that starts at node `corner`, and deconvolves them."""
    half = window.modes // 2
    angle = 2 * np.pi / window.nodes * np.arange(half + 1) * (corner - window.offset)
    phases = np.exp(-1j * angle) / window.spectrum[half:]
    return phases.astype(np.result_type(like, np.complex64))


def analyse(grid: Array, corner: tuple[int, ...], window: Window, threads: int) -> Array:
    from scipy.fft import rfft

    period, half = window.nodes, window.modes // 2
    for axis in reversed(range(grid.ndim)):
        rows = np.moveaxis(grid, axis, -1)
        folded = np.zeros((*rows.shape[:-1], period), grid.dtype)
        for start in range(0, rows.shape[-1], period):
            piece = rows[..., start : start + period]
            folded[..., : piece.shape[-1]] += piece
        waves = rfft(folded, workers=threads)[..., : half + 1] * _phases(window, corner[axis], grid)
        halves = (waves.real + waves.imag)[..., :0:-1], waves.real - waves.imag
        grid = np.moveaxis(np.concatenate(halves, axis=-1), -1, axis)
    return grid


def synthesise(
    modes: Array, corner: tuple[int, ...], shape: tuple[int, ...], window: Window, threads: int
) -> Array:
    from scipy.fft import irfft

    period, half = window.nodes, window.modes // 2
    for axis in range(modes.ndim):
        rows = np.moveaxis(modes, axis, -1)
        rising, falling = rows[..., half:], rows[..., half::-1]
        waves = (rising + falling) - 1j * (rising - falling)
        waves *= _phases(window, corner[axis], modes).conj() / 2
        values = irfft(waves, period, norm="forward", workers=threads)
        modes = np.moveaxis(values.take(np.arange(shape[axis]), axis=-1, mode="wrap"), -1, axis)
    return np.ascontiguousarray(modes)
