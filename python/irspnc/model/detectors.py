"""The relay's three ways from its antennas to the XOR of the sources' bits.

They differ only in their coefficients. Each forms real statistics s_k = Re(w_k r) and scores them
as offset_k + log cosh(s_k). Rows come in pairs, "the bits are the same" and "they differ", and a
bit's log-likelihood ratio is the second score less the first. The one exception is `ml` with
QPSK, which has two rows for each of the four values of the XOR, and sums over them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from irspnc.choices import DETECTORS
from irspnc.errors import InputError, require_choice
from irspnc.jit import inline, kernel
from irspnc.model import simd, simd_math
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray
from irspnc.model.combining import (
    SUM_DIFFERENCE,
    error_covariance,
    mmse_filter,
    sum_difference_combiner,
)
from irspnc.model.modulation import bits_per_symbol, constellation
from irspnc.model.propagation import fade_at
from irspnc.model.simd import LANES, Vector

JOINT_ROWS = 8

Coefficients = tuple[ComplexArray, FloatArray]


def _sum_difference(channel: ComplexArray, noise_power: float, amplitude: float) -> Coefficients:
    """The paper's LLR, on one real axis of y = G r, whose noise is (G G^H)_ii sigma^2 / 2."""
    combiner = sum_difference_combiner(channel, noise_power)
    variance = np.maximum((np.abs(combiner) ** 2).sum(axis=-1) * noise_power / 2, 1e-36)
    offsets = -2 * amplitude**2 / variance
    return combiner * (2 * amplitude / variance)[..., None], offsets


def _nnc(channel: ComplexArray, noise_power: float, amplitude: float) -> Coefficients:
    """The XOR of the sources' own decisions: its LLR is the box-plus of their two."""
    errors = np.einsum("...ii->...i", error_covariance(channel, noise_power)).real
    own = mmse_filter(channel, noise_power) * (4 * amplitude / errors)[..., None]
    return SUM_DIFFERENCE @ own / 2, np.zeros(errors.shape)


def _ml(channel: ComplexArray, noise_power: float, modulation: str) -> Coefficients:
    """The exact likelihoods. A row stands for a pair of symbols and for its negative."""
    points = constellation(modulation)
    size = len(points)
    pairs = [(points[i], points[i ^ xor]) for xor in range(size) for i in range(size // 2)]
    arriving = np.array(pairs) @ channel.swapaxes(-1, -2)
    return 2 * arriving.conj() / noise_power, -(np.abs(arriving) ** 2).sum(axis=-1) / noise_power


def detector_coefficients(
    channel: ComplexArray, noise_power: float, detector: str, modulation: str = "bpsk"
) -> Coefficients:
    """Weights (..., rows, antennas) and offsets (..., rows) for channels (..., antennas, 2)."""
    require_choice("detector", detector, DETECTORS)
    width = bits_per_symbol(modulation)
    channel = np.asarray(channel, complex)
    if channel.ndim < 2 or channel.shape[-1] != 2 or not np.isfinite(channel).all():
        raise InputError(f"a channel must be finite and (antennas, 2); this one is {channel.shape}")
    if not 0 < noise_power < np.inf:
        raise InputError(f"the noise power is {noise_power}: give a positive number")
    require_antennas(detector, channel.shape[-2])
    if detector == "ml":
        weights, offsets = _ml(channel, noise_power, modulation)
    else:
        linear = _sum_difference if detector == "sum-difference" else _nnc
        weights, offsets = linear(channel, noise_power, width**-0.5)
        if width == 2:  # the same again on the imaginary axis
            weights = np.concatenate([weights, -1j * weights], axis=-2)
            offsets = np.concatenate([offsets, offsets], axis=-1)
    return weights, offsets - offsets[..., :1]


def require_antennas(detector: str, antennas: int) -> None:
    """Refuse a linear detector with fewer antennas than sources."""
    if antennas < 2 and detector != "ml":
        raise InputError(
            f"the {detector} detector cannot separate two sources with one antenna:"
            " use two or more antennas, or the ml detector"
        )


def detector_tables(
    channels: ComplexArray, noise_power: float, detector: str, modulation: str = "bpsk"
) -> Coefficients:
    """`detector_coefficients` for (fades, antennas, 2), as `fill_detected` takes them."""
    weights, offsets = detector_coefficients(channels, noise_power, detector, modulation)
    return np.ascontiguousarray(weights, np.complex64), np.ascontiguousarray(offsets, np.float32)


def xor_llrs(
    received: ComplexArray,
    channel: ComplexArray,
    noise_power: float,
    detector: str = "sum-difference",
    modulation: str = "bpsk",
) -> FloatArray:
    """Log P(the sources' bits differ) / P(they are the same), (count, bits per symbol).

    `received` is (antennas, count). `channel` is (antennas, 2), or (fades, antennas, 2) if the
    samples divide evenly among several. `noise_power` is that of one complex sample.
    """
    received = np.ascontiguousarray(received, np.complex64)
    channels = np.array(channel, ndmin=3)
    fits = received.ndim == 2 and channels.ndim == 3 and len(received) == channels.shape[1]
    if not fits or not channels.size or received.shape[1] % len(channels):
        raise InputError(f"samples of {received.shape} do not fit channels of {np.shape(channel)}")
    count = received.shape[1]
    tables = detector_tables(channels, noise_power, detector, modulation)
    llrs = np.empty((count, bits_per_symbol(modulation)), np.float32)
    bits = np.empty(count, np.uint8)
    fill_detected(tuple(received), *tables, max(1, count // len(channels)), 0, bits, llrs.ravel())
    return llrs


def detect_xor(
    received: ComplexArray,
    channel: ComplexArray,
    noise_power: float,
    detector: str = "sum-difference",
    modulation: str = "bpsk",
) -> ByteArray:
    """The relay's decision on the XOR, one symbol to a byte. The arguments are `xor_llrs`'s.

    >>> detect_xor([[1, 1, -1], [1, -1, -1]], np.eye(2), 0.1).tolist()
    [0, 1, 0]
    """
    llrs = xor_llrs(received, channel, noise_power, detector, modulation)
    return np.packbits(llrs > 0, axis=1, bitorder="little")[:, 0]


@inline
def _statistics(
    received: Sequence[ComplexArray], i: int, count: int, weights: ComplexArray, fade: int, row: int
) -> tuple[Vector, Vector]:
    """|s_k| of this row and of the next."""
    one = other = simd.floats(0.0)
    for antenna in range(len(received)):
        simd.prefetch(received[antenna], i + simd.PAGE_AHEAD)
        real, imaginary = simd.load(received[antenna], i, count)
        w, v = weights[fade, row, antenna], weights[fade, row + 1, antenna]
        one = one + real * w.real - imaginary * w.imag
        other = other + real * v.real - imaginary * v.imag
    return simd.absolute(one), simd.absolute(other)


@inline
def _log_add(a: Vector, b: Vector) -> Vector:
    return simd.maximum(a, b) + simd_math.log_cosh_excess((a - b) * 0.5)


@inline
def _joint_score(
    received: Sequence[ComplexArray],
    i: int,
    count: int,
    weights: ComplexArray,
    offsets: FloatArray,
    fade: int,
    row: int,
) -> Vector:
    one, other = _statistics(received, i, count, weights, fade, row)
    one += simd_math.log_cosh_excess(one) + offsets[fade, row]
    other += simd_math.log_cosh_excess(other) + offsets[fade, row + 1]
    return _log_add(one, other)


@kernel
def fill_detected(
    received: Sequence[ComplexArray],
    weights: ComplexArray,
    offsets: FloatArray,
    coherence: int,
    elapsed: int,
    bits: ByteArray,
    llrs: FloatArray,
) -> None:
    """Detect `bits.size` symbols from a tuple of antenna streams. `llrs` is flat, or empty."""
    rows = weights.shape[1]
    width = 1 if rows == 2 else 2
    soft = llrs.size > 0
    scores, lanes = np.empty(4 * LANES, np.float32), np.empty(LANES, np.float32)
    position = 0
    while position < bits.size:
        fade, end = fade_at(position, bits.size, coherence, elapsed, len(weights))
        for i in range(position, end, LANES):
            count = end - i
            if rows == JOINT_ROWS:
                for xor in range(4):
                    score = _joint_score(received, i, count, weights, offsets, fade, 2 * xor)
                    simd.store(scores, xor * LANES, LANES, score)
            word = simd.words(0)
            for bit in range(width):
                if rows == JOINT_ROWS:
                    llr = _log_add(
                        simd.load(scores, (1 + bit) * LANES, LANES),
                        simd.load(scores, 3 * LANES, LANES),
                    ) - _log_add(
                        simd.load(scores, (2 - bit) * LANES, LANES), simd.load(scores, 0, LANES)
                    )
                else:
                    same, differ = _statistics(received, i, count, weights, fade, 2 * bit)
                    llr = differ - same + (offsets[fade, 2 * bit + 1] - offsets[fade, 2 * bit])
                    # The rest of log cosh is under log 2, so it seldom changes a decision.
                    if soft or simd.any_lane(simd.absolute(llr) < 0.7):
                        llr += simd_math.log_cosh_excess(differ) - simd_math.log_cosh_excess(same)
                word |= simd.mask_to_words(llr > 0.0) << bit
                if soft and width == 1:
                    simd.store(llrs, i, count, llr)
                elif soft:
                    simd.store(lanes, 0, LANES, llr)
                    for lane in range(min(count, LANES)):
                        llrs[2 * (i + lane) + bit] = lanes[lane]
            simd.store(bits, i, count, word)
        position = end
