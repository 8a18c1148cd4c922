"""The kernel of our detectors, which forms real statistics and scores them.

Rows of coefficients come in pairs, "the bits are the same" and "they differ", and a bit's
log-likelihood ratio is the second score less the first:

    scores = offsets + np.log(np.cosh((weights @ received).real))
    llrs = scores[1::2] - scores[::2]

The one exception is `ml` with QPSK, which has two rows for each of the four values of the XOR, and
sums their likelihoods.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from irspnc.kernels import simd, simd_math, wide
from irspnc.kernels.jit import inline, kernel
from irspnc.kernels.simd import Vector
from irspnc.kernels.wide import LANES
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray
from irspnc.model.propagation import fade_at

JOINT_ROWS = 8
NO_LLRS = np.empty(0, np.float32)


@inline
def _statistics(
    received: Sequence[ComplexArray], i: int, count: int, weights: ComplexArray, fade: int, row: int
) -> tuple[Vector, Vector]:
    """|s_k| of this row and of the next."""
    one = other = wide.floats(0.0)
    for antenna in range(len(received)):
        wide.prefetch(received[antenna], i + simd.PAGE_AHEAD)
        real, imaginary = wide.load(received[antenna], i, count)
        w, v = weights[fade, row, antenna], weights[fade, row + 1, antenna]
        one = one + real * w.real - imaginary * w.imag
        other = other + real * v.real - imaginary * v.imag
    return simd.absolute(one), simd.absolute(other)


@inline
def _llr(
    received: Sequence[ComplexArray],
    i: int,
    count: int,
    weights: ComplexArray,
    offsets: FloatArray,
    fade: int,
    row: int,
    exact: bool,
) -> Vector:
    """The LLR from this row and the next, or unless `exact` a number of the same sign."""
    same, differ = _statistics(received, i, count, weights, fade, row)
    llr = differ - same + (offsets[fade, row + 1] - offsets[fade, row])
    # The rest of log cosh is under log 2, so it seldom changes a decision.
    if exact or simd.any_lane(simd.absolute(llr) < 0.7):
        llr += simd_math.log_cosh_excess(differ) - simd_math.log_cosh_excess(same)
    return llr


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
        if rows == 2 and not soft:  # the usual case, without the branches below
            for i in range(position, end, LANES):
                llr = _llr(received, i, end - i, weights, offsets, fade, 0, False)
                simd.store(bits, i, end - i, simd.mask_to_words(llr > 0.0))
            position = end
        for i in range(position, end, LANES):
            count = end - i
            if rows == JOINT_ROWS:
                for xor in range(4):
                    score = _joint_score(received, i, count, weights, offsets, fade, 2 * xor)
                    simd.store(scores, xor * LANES, LANES, score)
            word = wide.words(0)
            for bit in range(width):
                if rows == JOINT_ROWS:
                    llr = _log_add(
                        wide.load(scores, (1 + bit) * LANES, LANES),
                        wide.load(scores, 3 * LANES, LANES),
                    ) - _log_add(
                        wide.load(scores, (2 - bit) * LANES, LANES), wide.load(scores, 0, LANES)
                    )
                else:
                    llr = _llr(received, i, count, weights, offsets, fade, 2 * bit, soft)
                word |= simd.mask_to_words(llr > 0.0) << bit
                if soft and width == 1:
                    simd.store(llrs, i, count, llr)
                elif soft:
                    simd.store(lanes, 0, LANES, llr)
                    for lane in range(min(count, LANES)):
                        llrs[2 * (i + lane) + bit] = lanes[lane]
            simd.store(bits, i, count, word)
        position = end
