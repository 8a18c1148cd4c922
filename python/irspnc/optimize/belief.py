"""What amplitudes alone have shown of every element's path, as a Gaussian.

An amplitude is nearly linear in the paths once its phase is roughly known. So the paths are fitted
by Bayesian linear regression, over and over, with the phases that the last fit predicts. Patterns
near the best one keep those phases steady, and each tests many doubtful elements at once.
"""

from __future__ import annotations

import numpy as np
import scipy  # its parts load on first use, and every flowgraph imports this file

from irspnc.model.arrays import ComplexArray, FloatArray

_DAMPING = 0.5


class Belief:
    """About the direct path and then the elements'. At first: `prior`, give or take `spread`.

    `spread` is the deviation of each one's real part, and `noise` that of a measured amplitude.
    """

    def __init__(self, prior: ComplexArray, spread: FloatArray, start: ComplexArray, noise: float):
        self._prior, self._spread, self._noise = prior, spread, noise
        self.mean = start
        self._across = np.zeros(0)  # the variance of each measured field, across its direction

    def update(self, patterns: ComplexArray, amplitudes: FloatArray) -> None:
        """Take all the measurements so far. Each pattern is led by a 1 for the direct path."""
        scaled = patterns * self._spread
        gram, known = scaled @ scaled.conj().T, len(self._across)
        guess = self._across[-1] if known else gram[0, 0].real
        across = np.pad(self._across, (0, len(amplitudes) - known), constant_values=guess)
        if not known:
            across[amplitudes.argmax()] = 0  # one phase may be chosen freely
        floor = self._noise**2 + (3e-4 * amplitudes) ** 2 + 1e-3 * self._spread[-1] ** 2
        for _ in range(2):
            fields = patterns @ self.mean
            expected = np.sqrt(np.abs(fields) ** 2 + across)
            slopes = fields.conj() / expected
            covariance = (gram * np.outer(slopes, slopes.conj())).real
            covariance += np.diag(floor + 0.04 * across**2 / expected**2)
            root = scipy.linalg.cholesky(covariance, lower=True)
            left = amplitudes - expected + (slopes * (fields - patterns @ self._prior)).real
            weights = scipy.linalg.cho_solve((root, True), left) * slopes
            fitted = self._prior + self._spread * (weights @ scaled).conj()
            self.mean = self.mean + _DAMPING * (fitted - self.mean)

        self._whitened = scipy.linalg.solve_triangular(root, np.diag(slopes), lower=True)
        learnt = ((self._whitened @ gram * np.exp(1j * np.angle(fields))).imag ** 2).sum(axis=0)
        # A turn of all the paths together is never learnt, and never matters.
        turn = np.abs(fields) ** 2 / np.sum(np.abs(self.mean / self._spread) ** 2)
        self._across = (gram.diagonal().real - learnt - turn).clip(0)
        self._whitened = self._whitened @ scaled

    def deviations(self, direction: complex) -> tuple[FloatArray, FloatArray]:
        """Of each path, along this direction of length 1 and across it."""
        turned = self._whitened * direction
        along, across = (1 - (part**2).sum(axis=0) for part in (turned.real, turned.imag))
        return self._spread * np.sqrt(along.clip(0)), self._spread * np.sqrt(across.clip(0))
