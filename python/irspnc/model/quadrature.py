"""The one-dimensional integral behind the exact error rate.

A detector compares log cosh of two jointly Gaussian numbers. Given one of them, the outer, the
decision is whether the other, the inner, lies outside a window, which is a sum of Q functions.
What remains is an average over the outer number, taken here by adaptive Lobatto-Kronrod rules.
"""

from __future__ import annotations

import math

import numpy as np

from irspnc.kernels.jit import inline, kernel
from irspnc.model.arrays import FloatArray

_REACH = 12.0  # standard deviations: what lies beyond has a probability of 4e-33
_PANEL = 1.5
_TOLERANCE = 1e-4  # of the cruder rule of the pair; the finer one is far better
_NARROWEST = 1e-9
_OUTER_NODE, _INNER_NODE = math.sqrt(2 / 3), 1 / math.sqrt(5)

# outer mean and deviation, inner mean, slope and deviation given the outer, gap, side (+1 outside)
Event = tuple[float, float, float, float, float, float, float]


@inline
def _tail(x: float) -> float:
    return 0.0 if x > _REACH else 1.0 if x < -8.0 else 0.5 * math.erfc(x * math.sqrt(0.5))


@kernel
def _density(z: float, event: Event) -> float:
    outer_mean, outer_deviation, inner_mean, slope, deviation, gap, side = event
    outer = abs(outer_mean + outer_deviation * z)
    window = outer + gap  # where cosh(window) = e^gap cosh(outer)
    if outer < 15.0 and gap > 0.0:
        small = math.exp(-2.0 * outer)
        half = 0.5 * (1.0 + small)
        window += math.log(half + math.sqrt(max(0.0, half * half - small * math.exp(-2.0 * gap))))
    centre = abs(inner_mean + slope * z)
    near, far = (window - centre) / deviation, (window + centre) / deviation
    return (_tail(side * near) + side * _tail(far)) * math.exp(-0.5 * z * z)


@kernel
def _refine(low: float, high: float, event: Event, scale: float, stack: FloatArray) -> float:
    """The integral from `low` to `high`, to a share of itself plus `scale`."""
    total, depth = 0.0, 0
    at_low, at_high = _density(low, event), _density(high, event)
    while True:
        middle, half = 0.5 * (low + high), 0.5 * (high - low)
        ends, centre = at_low + at_high, _density(middle, event)
        outer, inner = _OUTER_NODE * half, _INNER_NODE * half
        outer = _density(middle - outer, event) + _density(middle + outer, event)
        inner = _density(middle - inner, event) + _density(middle + inner, event)
        fine = half * (77 * ends + 432 * outer + 625 * inner + 672 * centre) / 1470
        crude = half * (ends + 5 * inner) / 6
        if abs(fine - crude) > _TOLERANCE * (scale + total + fine) and half > _NARROWEST:
            stack[depth, 0], stack[depth, 1] = high, at_high
            depth += 1
            high, at_high = middle, centre
            continue
        total += fine
        if depth == 0:
            return total
        depth -= 1
        low, at_low = high, at_high
        high, at_high = stack[depth, 0], stack[depth, 1]


@kernel
def _probability(event: Event, stack: FloatArray) -> float:
    # A narrow window opens where the inner mean is 0, and has its corner where the outer number is.
    corner, opening = -event[0] / event[1], -event[2] / event[3]
    total, distance = 0.0, 0.0
    while distance < _REACH and _tail(distance) > 1e-8 * total:
        for start in (distance, -distance - _PANEL):
            low, stop = start, start + _PANEL
            while low < stop:
                high = corner if low < corner < stop else stop
                high = opening if low < opening < high else high
                total += _refine(low, high, event, total + 1e-32, stack)
                low = high
        distance += _PANEL
    return total / math.sqrt(2 * math.pi)


@kernel
def wrong_decision(
    means: FloatArray, covariances: FloatArray, offsets: FloatArray, differ: FloatArray
) -> FloatArray:
    """P(offset + log cosh s1 - log cosh s0 has the wrong sign), for each row.

    `means` is (rows, 2) and `covariances` (rows, 2, 2), those of (s0, s1). `differ` is 1 where the
    right sign is positive and 0 where it is not.
    """
    result, stack = np.empty(len(means)), np.empty((64, 2))
    for row in range(len(means)):
        inner = 0 if offsets[row] > 0 else 1
        outer = 1 - inner
        spread = math.sqrt(covariances[row, outer, outer])
        slope = covariances[row, 0, 1] / spread if spread > 0 else 0.0
        rest = math.sqrt(max(covariances[row, inner, inner] - slope * slope, 1e-300))
        side = -1.0 if differ[row] == inner else 1.0
        if spread == 0 and covariances[row, inner, inner] == 0:
            result[row] = 0.5  # no channel at all
            continue
        event = means[row, outer], spread, means[row, inner], slope, rest, abs(offsets[row]), side
        result[row] = _probability(event, stack)
    return result
