"""Gaussian scatter that changes from fade to fade as fast as things move."""

from __future__ import annotations

import math

import numpy as np

from irspnc.model.arrays import ComplexArray
from irspnc.model.noise import Stream

_KNOTS = np.arange(-4, 6)


def scatter(
    stream: Stream, cycles: float, first: int, count: int, shape: tuple[int, ...]
) -> ComplexArray:
    """CN(0, 1) entries, (count, *shape), with the correlation exp(-(pi cycles n)^2) over n fades.

    That is white noise under a Gaussian pulse. It starts as Clarke's J0 does, but then dies away,
    so that distant fades are independent samples. With 0 `cycles`, or more than one, all are.
    """

    def white(first: int, count: int) -> ComplexArray:
        size = math.prod(shape)
        return stream.normal(int(first) * size, int(count) * size).reshape(count, *shape)

    if not 0 < cycles < 1:
        return white(first, count)
    times = np.arange(first, first + count) * (2 * np.pi * cycles)
    knots = np.floor(times).astype(int)[:, None] + _KNOTS
    weights = np.exp(-((knots - times[:, None]) ** 2) / 2)
    weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
    drawn = white(knots[0, 0], knots[-1, -1] - knots[0, 0] + 1)
    total = np.zeros((count, *shape), np.complex64)
    for rows, weight in zip(knots.T - knots[0, 0], weights.T, strict=True):
        total += drawn[rows] * weight.reshape(-1, *[1] * len(shape))
    return total
