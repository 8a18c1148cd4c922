"""Whole hops, bits in and bits out, made of the kernels that the blocks call one by one.

A strip at a time goes through all of them, so that samples never leave the cache.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from irspnc.kernels.jit import kernel
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray, IntArray
from irspnc.model.detector_kernel import fill_detected
from irspnc.model.modulation import fill_modulated, fill_sliced
from irspnc.model.noise import STRIP
from irspnc.model.propagation import Timing, fill_antennas, fill_received


@kernel
def relay_hop(
    first: ByteArray,
    second: ByteArray,
    width: int,
    tables: ComplexArray,
    detector: tuple[ComplexArray, FloatArray],
    keys: IntArray,
    timing: Timing,
    antennas: Sequence[ComplexArray],
) -> ByteArray:
    """The relay's XOR decisions. `antennas` is a tuple of scratch arrays of STRIP samples."""
    coherence, elapsed, position = timing
    decided, no_llrs = np.empty_like(first), np.empty(0, np.float32)
    x1, x2 = np.empty(STRIP, np.complex64), np.empty(STRIP, np.complex64)
    for begin in range(0, first.size, STRIP):
        size = min(STRIP, first.size - begin)
        fill_modulated(first[begin:], width, x1[:size])
        fill_modulated(second[begin:], width, x2[:size])
        where = coherence, elapsed + begin, position + begin
        fill_antennas(x1[:size], x2[:size], tables, keys, where, antennas)
        bits = decided[begin : begin + size]
        fill_detected(antennas, detector[0], detector[1], coherence, elapsed + begin, bits, no_llrs)
    return decided


@kernel
def link_hop(
    bits: ByteArray, other: ByteArray, width: int, table: ComplexArray, key: int, timing: Timing
) -> ByteArray:
    """One sender's bits as its receiver decides them. `other` interferes, or is empty."""
    coherence, elapsed, position = timing
    decided = np.empty_like(bits)
    x, y = np.empty(STRIP, np.complex64), np.empty(STRIP, np.complex64)
    z = np.empty(STRIP, np.complex64) if other.size else x
    for begin in range(0, bits.size, STRIP):
        size = min(STRIP, bits.size - begin)
        fill_modulated(bits[begin:], width, x[:size])
        if other.size:
            fill_modulated(other[begin:], width, z[:size])
        fill_received(x, z, table, key, (coherence, elapsed + begin, position + begin), y[:size])
        fill_sliced(y, width, decided[begin : begin + size])
    return decided
