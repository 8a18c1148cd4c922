"""The relay's linear MMSE stage, and the error that it leaves."""

from __future__ import annotations

import numpy as np

from irspnc.model.arrays import ComplexArray, FloatArray

SUM_DIFFERENCE = np.array([[1.0, 1.0], [1.0, -1.0]])
"""The paper's D."""


def hermitian(matrices: ComplexArray) -> ComplexArray:
    """The conjugate transpose of the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def error_covariance(channel: ComplexArray, noise_power: float) -> ComplexArray:
    """(I + H^H H / sigma^2)^-1, (..., 2, 2): the error of the MMSE estimate of (x1, x2)."""
    scaled = np.asarray(channel, complex) / np.sqrt(noise_power)
    first, second = scaled[..., 0], scaled[..., 1]
    a, b = ((np.abs(column) ** 2).sum(axis=-1) for column in (first, second))
    c = (first.conj() * second).sum(axis=-1)
    # a b - |c|^2 by way of a projection, which does not cancel when H is nearly of rank one
    across = second - first * (c / np.maximum(a, np.finfo(float).tiny))[..., None]
    determinant = 1 + a + b + a * (np.abs(across) ** 2).sum(axis=-1)
    adjugate = np.stack([1 + b, -c, -c.conj(), 1 + a], axis=-1) / determinant[..., None]
    return np.asarray(adjugate.reshape(*a.shape, 2, 2))


def mmse_filter(channel: ComplexArray, noise_power: float) -> ComplexArray:
    """MMSE estimator of (x1, x2): (H^H H + sigma^2 I)^-1 H^H, (..., 2, antennas)."""
    channel = np.asarray(channel, complex)
    return error_covariance(channel, noise_power) @ hermitian(channel) / noise_power


def sum_difference_combiner(channel: ComplexArray, noise_power: float) -> ComplexArray:
    """MMSE estimator of (x1 + x2, x1 - x2): G = D (H^H H + sigma^2 I)^-1 H^H.

    `channel` is (..., antennas, 2) and the result (..., 2, antennas).
    `noise_power` is that of one complex sample.
    """
    return SUM_DIFFERENCE @ mmse_filter(channel, noise_power)


def mse(channel: ComplexArray, noise_power: float) -> FloatArray:
    """Mean squared error of the sum and difference: 2 tr((I + H^H H / sigma^2)^-1), (...,).

    >>> round(float(mse(np.eye(2), 1.0)), 6)
    2.0
    """
    trace: FloatArray = np.einsum("...ii", error_covariance(channel, noise_power)).real
    return 2 * trace
