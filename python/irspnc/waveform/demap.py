"""Soft bits from cells: of one source, of the XOR of two, or of the relay's broadcast.

Results are (symbols, 52, 2) float32: the log-likelihood ratios of the real and the imaginary bit,
positive for 0. They use the max-log rule, as the Viterbi decoder does. The detectors are those of
`irspnc.model.detectors`, for a channel that is different in every cell.
"""

from __future__ import annotations

import numpy as np

from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.waveform.estimate import Estimate
from irspnc.waveform.sync import power

_ROOT2 = np.float32(2**0.5)


class Matched:
    """The matched filters' outputs u_i = h_i^H r / sigma^2 over some symbols of a burst."""

    def __init__(self, cells: ComplexArray, estimate: Estimate, symbols: slice) -> None:
        self._cells, self._estimate, self._symbols = cells[:, symbols], estimate, symbols
        self._weights = estimate.response.conj() / estimate.noise[:, None].astype(np.float32)
        self.gram = np.einsum("iak,jak->ijk", self._weights, estimate.response)
        """H^H H / sigma^2, (2, 2, 52), before the streams' rotations."""

    def _filter(self, stream: int) -> ComplexArray:
        output = self._cells[0] * self._weights[stream, 0]
        for cells, weights in zip(self._cells[1:], self._weights[stream, 1:], strict=True):
            output += cells * weights
        return output

    def _undo(self, stream: int) -> ComplexArray:
        return self._estimate.rotation(stream, self._symbols).conj()

    def alone(self, stream: int) -> ComplexArray:
        """One source's output, (symbols, 52)."""
        return self._filter(stream) * self._undo(stream)

    def together(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Both sources' outputs, and their coupling h_1^H h_2 / sigma^2 in each cell."""
        first, second = self._undo(0), self._undo(1)
        coupling = self.gram[0, 1] * first * second.conj()
        return self._filter(0) * first, self._filter(1) * second, coupling

    def alamouti(self) -> ComplexArray:
        """The output for the relay's burst, with its two antennas' shares added up."""
        first, second = self.alone(0), self.alone(1)
        first[::2], first[1::2] = (
            first[::2] + second[1::2].conj(),
            second[::2] - first[1::2].conj(),
        )
        return first


def single_llrs(output: ComplexArray, bits: int) -> FloatArray:
    """Soft bits of one sender from its matched filter's output. `bits` is 1 or 2 in a cell."""
    return _axes(output) * np.float32(4 * bits**-0.5)


def xor_llrs(matched: Matched, detector: str, bits: int) -> FloatArray:
    """Soft bits of the XOR of the two sources."""
    first, second, coupling = matched.together()
    if detector == "ml":
        return (_ml_qpsk if bits == 2 else _ml_bpsk)(first, second, coupling)
    level = np.float32(bits**-0.5)
    x1, x2, error1, error2, shared = _mmse(first, second, coupling, matched.gram)
    if detector == "nnc":
        one, two = _axes(x1 / error1) * (4 * level), _axes(x2 / error2) * (4 * level)
        return np.sign(one) * np.sign(two) * np.minimum(np.abs(one), np.abs(two))
    # The paper's LLR, but with each estimate's whole error in place of its noise alone. Without the
    # bias in it, a subcarrier where H is nearly singular would be wrong with great confidence.
    total = (np.abs(_axes(x1 + x2)) - level) / (error1 + error2 + 2 * shared)[..., None]
    difference = (np.abs(_axes(x1 - x2)) - level) / (error1 + error2 - 2 * shared)[..., None]
    return (total - difference) * (4 * level)


def sum_and_difference(matched: Matched) -> ComplexArray:
    """MMSE estimates of x1 + x2 and x1 - x2, (2, symbols, 52): the paper's constellations."""
    x1, x2, *_ = _mmse(*matched.together(), matched.gram)
    return np.stack([x1 + x2, x1 - x2])


def _axes(values: ComplexArray) -> FloatArray:
    return values.view(np.float32).reshape(*values.shape, 2)


def _mmse(
    first: ComplexArray, second: ComplexArray, coupling: ComplexArray, gram: ComplexArray
) -> tuple[ComplexArray, ComplexArray, FloatArray, FloatArray, FloatArray]:
    """Estimates of x1 and x2, their error variances, and the real part of their covariance."""
    one, two = gram[0, 0].real + 1, gram[1, 1].real + 1
    scale = 1 / np.maximum(one * two - power(gram[0, 1]), one + two - 1)  # exact, but for rounding
    x1 = (two * first - coupling * second) * scale
    x2 = (one * second - coupling.conj() * first) * scale
    return x1, x2, two * scale, one * scale, -coupling.real * scale


def _ml_bpsk(first: ComplexArray, second: ComplexArray, coupling: ComplexArray) -> FloatArray:
    llrs = np.zeros((*first.shape, 2), np.float32)
    agree, differ = np.abs(first.real + second.real), np.abs(first.real - second.real)
    llrs[..., 0] = 2 * (agree - differ) - 4 * coupling.real
    return llrs


def _ml_qpsk(first: ComplexArray, second: ComplexArray, coupling: ComplexArray) -> FloatArray:
    """The best of the 16 pairs for each XOR, grouped by the quarter turns from x1 to x2."""
    a, b, c, d = (_ROOT2 * axis for axis in (first.real, first.imag, second.real, second.imag))
    along, across = 2 * coupling.real, 2 * coupling.imag
    neither = np.abs(a + c) + np.abs(b + d) - along
    both = np.abs(a - c) + np.abs(b - d) + along
    sum1, gap1, sum2, gap2 = a + b, a - b, c + d, d - c
    real = np.maximum(np.abs(sum1 + gap2) + across, np.abs(gap1 - sum2) - across)
    imaginary = np.maximum(np.abs(gap1 + sum2) + across, np.abs(sum1 - gap2) - across)
    llrs = np.empty((*first.shape, 2), np.float32)
    llrs[..., 0] = np.maximum(neither, imaginary) - np.maximum(both, real)
    llrs[..., 1] = np.maximum(neither, real) - np.maximum(both, imaginary)
    return llrs
