"""Soft bits from cells: of one source, of the XOR of two, or of the relay's broadcast.

Results are (symbols, 52, 2) float32: the log-likelihood ratios of the real and the imaginary bit,
positive for 0. They use the max-log rule, as the Viterbi decoder does. The detectors are those of
`irspnc.model.detectors`, for a channel that is different in every cell.
"""

from __future__ import annotations

import numpy as np

from irspnc.jit import kernel
from irspnc.model import simd
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.simd import LANES
from irspnc.waveform.estimate import LONG_MIDDLES, RADIANS, Estimate
from irspnc.waveform.layout import LONG_SYMBOLS, MAX_SYMBOLS, USED
from irspnc.waveform.sync import phasors, power, times

_ROOT2 = 2**0.5
_ONES = np.ones((1, LONG_SYMBOLS + MAX_SYMBOLS, USED), np.complex64)


class Matched:
    """The matched filters' outputs u_i = h_i^H r / sigma^2 over some symbols of a burst."""

    def __init__(self, cells: ComplexArray, estimate: Estimate, symbols: slice) -> None:
        self._cells, self._estimate, self._symbols = cells, estimate, symbols
        self._weights = estimate.response.conj() / estimate.noise[:, None].astype(np.float32)
        self.gram = (self._weights[:, None] * estimate.response).sum(axis=2)
        """H^H H / sigma^2, (2, 2, 52), as it is before the streams have turned."""

    def _undoing(self, stream: int) -> tuple[FloatArray, float, float]:
        """What undoes a stream's turns: each symbol's phase, the first's advance, and its step."""
        phase, drift = self._estimate.phase[stream, self._symbols], self._estimate.drift[stream]
        return -phase, drift * (self._symbols.start - LONG_MIDDLES[stream]), drift

    def _filter(
        self, cells: ComplexArray, weights: ComplexArray, phase: FloatArray, lag: float, step: float
    ) -> ComplexArray:
        output = np.empty((len(phase), USED), np.complex64)
        tilts = phasors(np.outer([lag, step], RADIANS))
        _match(cells, self._symbols.start, weights, phasors(phase), tilts, output)
        return output

    def alone(self, stream: int) -> ComplexArray:
        """One source's output, (symbols, 52)."""
        return self._filter(self._cells, self._weights[stream], *self._undoing(stream))

    def together(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Both sources' outputs, and their coupling h_1^H h_2 / sigma^2 in each cell."""
        one, two = self._undoing(0), self._undoing(1)
        between = one[0] - two[0], one[1] - two[1], one[2] - two[2]
        return self.alone(0), self.alone(1), self._filter(_ONES, self.gram[0, 1:], *between)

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
    if detector == "ml" and bits == 1:
        return _ml_bpsk(first, second, coupling)
    if detector == "ml":
        _ml_qpsk(first, second, coupling)
        return _axes(first)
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


@kernel
def _match(
    cells: ComplexArray,
    first: int,
    weights: ComplexArray,
    turns: ComplexArray,
    tilts: ComplexArray,
    out: ComplexArray,
) -> None:
    """out[s] = turns[s] tilts[0] tilts[1]^s sum_a weights[a] cells[a, first + s]."""
    for k in range(0, USED, LANES):
        count = USED - k
        tilt, step = simd.load(tilts, k, count), simd.load(tilts, USED + k, count)
        for s in range(len(out)):
            real = imaginary = simd.floats(0.0)
            for a in range(len(weights)):
                x, y = simd.load(cells, (a * cells.shape[1] + first + s) * USED + k, count)
                c, d = simd.load(weights, a * USED + k, count)
                x, y = times(x, y, c, d)
                real, imaginary = real + x, imaginary + y
            x, y = times(real, imaginary, tilt[0], tilt[1])
            simd.store(out, s * USED + k, count, times(x, y, turns[s].real, turns[s].imag))
            tilt = times(tilt[0], tilt[1], step[0], step[1])


def _ml_bpsk(first: ComplexArray, second: ComplexArray, coupling: ComplexArray) -> FloatArray:
    llrs = np.zeros((*first.shape, 2), np.float32)
    agree, differ = np.abs(first.real + second.real), np.abs(first.real - second.real)
    llrs[..., 0] = 2 * (agree - differ) - 4 * coupling.real
    return llrs


@kernel
def _ml_qpsk(first: ComplexArray, second: ComplexArray, coupling: ComplexArray) -> None:
    """The best of the 16 pairs for each XOR, by the quarter turns from x1 to x2. Overwrites `first`."""
    for i in range(0, first.size, LANES):
        count = first.size - i
        (a, b), (c, d) = simd.load(first, i, count), simd.load(second, i, count)
        along, across = simd.load(coupling, i, count)
        along, across = along * _ROOT2, across * _ROOT2
        neither = simd.absolute(a + c) + simd.absolute(b + d) - along
        both = simd.absolute(a - c) + simd.absolute(b - d) + along
        sum1, gap1, sum2, gap2 = a + b, a - b, c + d, d - c
        real = simd.maximum(
            simd.absolute(sum1 + gap2) + across, simd.absolute(gap1 - sum2) - across
        )
        imag = simd.maximum(
            simd.absolute(gap1 + sum2) + across, simd.absolute(sum1 - gap2) - across
        )
        in_phase = simd.maximum(neither, imag) - simd.maximum(both, real)
        quadrature = simd.maximum(neither, real) - simd.maximum(both, imag)
        simd.store(first, i, count, (in_phase * _ROOT2, quadrature * _ROOT2))
