"""The loops of the sample-level air. Arrays are contiguous, and whole blocks long."""

from __future__ import annotations

import numpy as np

from irspnc.kernels import simd
from irspnc.kernels.jit import kernel
from irspnc.kernels.simd import LANES
from irspnc.model.arrays import ComplexArray, FloatArray, IntArray
from irspnc.waveform.arithmetic import clip_peaks, phasor, phasor_row, times

PHASE_STEP = LANES
"""Samples between the steps of the phase noise."""
BLOCK = 10 * PHASE_STEP
"""Samples between updates of a drifting delay, and of paths that move."""

_HALF = 8  # of the interpolator's 16 taps, which keep its error near -45 dB across the band
_FRACTIONS = 512
_OFFSETS = np.arange(1 - _HALF, _HALF + 1) - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
_INTERPOLATORS = (
    np.sinc(_OFFSETS) * np.i0(4.5 * np.sqrt(1 - (_OFFSETS / _HALF) ** 2)) / np.i0(4.5)
).astype(np.float32)

Walk = tuple[FloatArray, float]
"""An oscillator's phase noise: a step for every PHASE_STEP samples, and the phase before them."""


@kernel
def phase_track(sender: Walk, listener: Walk, turn: float) -> FloatArray:
    """The sender's phase less the listener's at each step, with an offset of `turn` a sample."""
    phase, walked = np.empty(len(sender[0])), sender[1] - listener[1]
    for step in range(len(phase)):
        walked += sender[0][step] - listener[0][step]
        phase[step] = walked + turn * PHASE_STEP * step
    return phase


@kernel
def distort(
    samples: ComplexArray,
    ceiling: float,
    late: tuple[float, float],
    phase: FloatArray,
    turn: float,
    out: ComplexArray,
) -> None:
    """All that comes before multipath: clip the samples, delay them, and turn their phase.

    Sample n is late by `late[0] + late[1] * n`, and turned by
    `phase[n // PHASE_STEP] + turn * (n % PHASE_STEP)`.
    """
    blocks = out.size // BLOCK
    margin = int(abs(late[0]) + abs(late[1]) * out.size) + 1 + _HALF
    taps, shifts = np.empty((blocks, 2 * _HALF), np.float32), np.empty(blocks, np.int64)
    for block in range(blocks):
        ahead = round((-late[0] - late[1] * BLOCK * (block + 0.5)) * _FRACTIONS)
        shifts[block] = ahead // _FRACTIONS + margin + 1 - _HALF
        for k in range(2 * _HALF):
            taps[block, k] = _INTERPOLATORS[ahead % _FRACTIONS, k]
    padded = np.zeros(out.size + 2 * margin, np.complex64)
    inside = padded[margin:]
    for n in range(samples.size):
        inside[n] = samples[n]
    clip_peaks(padded, ceiling)
    within = np.empty(PHASE_STEP, np.complex64)
    for n in range(PHASE_STEP):
        within[n] = phasor(turn * n)
    delay(padded, taps, shifts, phasor_row(phase), within, out)


@kernel
def delay(
    samples: ComplexArray,
    taps: FloatArray,
    shifts: IntArray,
    turns: ComplexArray,
    within: ComplexArray,
    out: ComplexArray,
) -> None:
    """Interpolate with each block's taps, and turn the phase.

    With `b = n // BLOCK`, `out[n]` is `taps[b] @ samples[n + shifts[b] :][: taps.shape[1]]` times
    `np.outer(turns, within).flat[n]`.
    """
    axes, sums = samples.view(np.float32), out.view(np.float32)
    for n in range(0, out.size, 2 * LANES):  # real taps need not tell the two axes apart
        row, at = taps[n // BLOCK], 2 * (n + shifts[n // BLOCK])
        a = b = c = d = simd.floats(0.0)
        for k in range(len(row)):
            a += simd.load(axes, at + 2 * k, LANES) * row[k]
            b += simd.load(axes, at + 2 * k + LANES, LANES) * row[k]
            c += simd.load(axes, at + 2 * k + 2 * LANES, LANES) * row[k]
            d += simd.load(axes, at + 2 * k + 3 * LANES, LANES) * row[k]
        for part, total in enumerate((a, b, c, d)):
            simd.store(sums, 2 * n + part * LANES, LANES, total)
    cosine, sine = simd.load(within, 0, LANES)
    for step, turn in enumerate(turns):
        x, y = simd.load(out, step * LANES, LANES)
        x, y = times(x, y, cosine, sine)
        simd.store(out, step * LANES, LANES, times(x, y, turn.real, turn.imag))


@kernel
def add_paths(
    arriving: ComplexArray, taps: ComplexArray, noise: float, dc: ComplexArray, heard: ComplexArray
) -> None:
    """Scale the noise in `heard`, and add each antenna's DC and what arrives through the taps.

    `taps` is (antennas, 1 or blocks, senders, delays), the latest first. Sample n gains
    `np.sum(taps[antenna, block] * arriving[:, n : n + delays])`.
    """
    for antenna in range(len(heard)):
        row = heard[antenna]
        for block in range(row.size // BLOCK):
            now = taps[antenna, min(block, taps.shape[1] - 1)]
            for n in range(block * BLOCK, (block + 1) * BLOCK, LANES):
                x, y = simd.load(row, n, LANES)
                a, b = x * noise + dc[antenna].real, y * noise + dc[antenna].imag
                c = d = simd.floats(0.0)
                for sender in range(len(now)):
                    for k in range(now.shape[1]):
                        x, y = simd.load(arriving, sender * arriving.shape[1] + n + k, LANES)
                        tap = now[sender, k]
                        a, b = a + x * tap.real, b + y * tap.real
                        c, d = c + x * tap.imag, d + y * tap.imag
                simd.store(row, n, LANES, (a - d, b + c))


@kernel
def clip_axes(axes: FloatArray) -> None:
    """In place, `np.clip(axes, -1, 1)`."""
    for i in range(0, axes.size, LANES):
        simd.store(axes, i, LANES, simd.minimum(1.0, simd.maximum(-1.0, simd.load(axes, i, LANES))))
