"""Soft bits from cells: of one source, of the XOR of two, or of the relay's broadcast.

Results are (symbols, 52, 2) float32: soft values of the real and the imaginary bit. They have the
sign of the symbol, as the decoder wants them, so they are the negative of `model.xor_llrs`. In
16-QAM the last axis has four.
"""

from __future__ import annotations

import functools

import numpy as np

from irspnc.kernels import simd
from irspnc.kernels.jit import inline, kernel
from irspnc.kernels.simd import LANES, Vector
from irspnc.kernels.simd_math import log_cosh_excess
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.detectors import Detector
from irspnc.waveform import qam
from irspnc.waveform.arithmetic import phasor, power, times
from irspnc.waveform.estimate import LONG_MIDDLES, RADIANS, Estimate
from irspnc.waveform.layout import FFT_SIZE, USED
from irspnc.waveform.rates import bits_per_cell

_ROOT2 = 2**0.5


class Matched:
    """The matched filters' outputs u_i = h_i^H r / sigma^2 over some symbols of a burst."""

    def __init__(self, cells: ComplexArray, estimate: Estimate, symbols: slice) -> None:
        self._cells, self._estimate, self._symbols = cells, estimate, symbols

    @functools.cached_property
    def gram(self) -> ComplexArray:
        """H^H H / sigma^2, (2, 2, 52), as it is before the streams have turned.

        If the channel moves it is (2, 2, symbols, 52).
        """
        known, noise = self._estimate, self._estimate.noise.astype(np.float32)
        if known.moving is not None:
            return (self._weights[:, None] * known.moving[:, :, self._symbols]).sum(axis=2)
        return ((known.response.conj() / noise[:, None])[:, None] * known.response).sum(axis=2)

    @functools.cached_property
    def _weights(self) -> ComplexArray:
        known = self._estimate
        return (
            known.channel(self._symbols).conj()
            * (1 / known.noise).astype(np.float32)[:, None, None]
        )

    def _filter(self, stream: int, coupling: bool) -> ComplexArray:
        known, (first, end) = self._estimate, (self._symbols.start, self._symbols.stop)
        if known.moving is not None:
            if coupling:
                return self.gram[stream, 1 - stream]
            return (self._weights[stream] * self._cells[:, self._symbols]).sum(axis=0)
        out = np.empty((end - first, USED), np.complex64)
        state = known.response, known.noise, known.phase, known.drift
        _match(self._cells, first, *state, stream, coupling, out)
        return out

    def alone(self, stream: int) -> ComplexArray:
        """One source's output, (symbols, 52)."""
        return self._filter(stream, coupling=False)

    def together(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Both sources' outputs, and their coupling h_1^H h_2 / sigma^2 in each cell."""
        return self.alone(0), self.alone(1), self._filter(0, coupling=True)

    def snr(self, stream: int | None) -> FloatArray:
        """A stream's |h|^2 / sigma^2 in each cell, or with None the sum of both streams'."""
        return (np.trace(self.gram) if stream is None else self.gram[stream, stream]).real

    def per_cell(self) -> tuple[ComplexArray, ComplexArray, float]:
        """The cells (count, antennas), their channels (count, antennas, 2), and the noise power.

        The antennas are scaled so that their noise is equal. `alone` and `together` are the matched
        filters of just these.
        """
        known, noise_power = self._estimate, float(self._estimate.noise.mean())
        scale = np.sqrt(noise_power / known.noise)
        channel = known.channel(self._symbols).transpose(2, 3, 1, 0) * scale[:, None]
        received = np.moveaxis(self._cells[:, self._symbols], 0, -1) * scale
        return received.reshape(-1, len(scale)), channel.reshape(-1, len(scale), 2), noise_power

    def alamouti(self) -> ComplexArray:
        """The output for the relay's burst, with its two antennas' shares added up."""
        first = self.alone(0)
        _add_shares(first, self.alone(1))
        return first


def soft_bits(matched: Matched, stream: int | None, modulation: str) -> FloatArray:
    """Soft bits of one source's stream, or with None of the relay's two."""
    output = matched.alamouti() if stream is None else matched.alone(stream)
    if modulation == "16qam":
        return qam.soft_bits(output, matched.snr(stream))
    soft = _axes(output)
    soft *= np.float32(4 * bits_per_cell(modulation) ** -0.5)
    return soft


def soft_xor(
    matched: Matched, detector: Detector, modulation: str, exact: bool = False
) -> FloatArray:
    """Soft bits of the XOR of the two sources, from any detector.

    `ml` follows the max-log rule, as the Viterbi decoder does. With `exact`, in BPSK and QPSK it
    adds up the likelihoods as the model does, which belief propagation can make use of.
    """
    if modulation == "16qam":  # a user's detector does not know it, so `ml` stands in
        if detector.plugin or detector.name == "ml":
            return qam.soft_xor(*matched.together(), matched.gram)
        return soft_xor_linear(matched, modulation)
    bits = bits_per_cell(modulation)
    if detector.name == "ml":
        return _ml(matched, bits, exact)
    if detector.name == "sum-difference":
        return _sum_difference(matched, bits)
    llrs = detector.llrs(*matched.per_cell(), modulation).astype(np.float32)
    return np.pad(-llrs, ((0, 0), (0, 2 - bits))).reshape(-1, USED, 2)


def _ml(matched: Matched, bits: int, exact: bool) -> FloatArray:
    first, second, coupling = matched.together()
    if bits == 2:
        _ml_qpsk(first, second, coupling, exact)
        return _axes(first)
    soft = np.zeros((*first.shape, 2), np.float32)
    pair = 2 * (first.real + second.real), 2 * (first.real - second.real)
    agree, differ = (np.logaddexp(x, -x) if exact else np.abs(x) for x in pair)
    soft[..., 0] = agree - differ - 4 * coupling.real
    return soft


def _sum_difference(matched: Matched, bits: int) -> FloatArray:
    level = np.float32(bits**-0.5)
    x1, x2, error1, error2, shared = _mmse(*matched.together(), matched.gram)
    # The paper's LLR, but with each estimate's whole error in place of its noise alone. Without the
    # bias in it, a subcarrier where H is nearly singular would be wrong with great confidence.
    total = (np.abs(_axes(x1 + x2)) - level) / (error1 + error2 + 2 * shared)[..., None]
    difference = (np.abs(_axes(x1 - x2)) - level) / (error1 + error2 - 2 * shared)[..., None]
    return (total - difference) * (4 * level)


def soft_xor_linear(matched: Matched, modulation: str) -> FloatArray:
    """Each source's own soft bits from its MMSE estimate, then those of their XOR.

    A sum and a difference show the XOR only of signs, so in 16-QAM this serves both linear
    detectors. In BPSK and QPSK, a wrong gain does not change its decisions.
    """
    x1, x2, error1, error2, _ = _mmse(*matched.together(), matched.gram)
    if modulation == "16qam":
        first, second = (qam.soft_bits(x / e, 1 / e - 1) for x, e in ((x1, error1), (x2, error2)))
    else:
        scale = 4 * bits_per_cell(modulation) ** -0.5
        first, second = _axes(x1 * (scale / error1)), _axes(x2 * (scale / error2))
    return (np.abs(first + second) - np.abs(first - second)) / 2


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
    response: ComplexArray,
    noise: FloatArray,
    phase: FloatArray,
    drift: FloatArray,
    stream: int,
    coupling: bool,
    out: ComplexArray,
) -> None:
    """A stream's matched filter, on the cells; or for `coupling`, on the other's channel.

    In the terms of `Matched.per_cell`, `np.sum(channel[..., stream].conj() * received, axis=1)`
    over the noise power.
    """
    other, antennas = 1 - stream, len(noise)
    lag = drift[stream] * (first - LONG_MIDDLES[stream])
    lag -= coupling * drift[other] * (first - LONG_MIDDLES[other])
    weights, tilts = np.zeros((antennas, FFT_SIZE), np.complex64), np.zeros(FFT_SIZE, np.complex64)
    for k in range(USED):
        tilts[k] = phasor((drift[stream] - coupling * drift[other]) * RADIANS[k])
        start = phasor(lag * RADIANS[k])
        for a in range(antennas):
            weights[a, k] = response[stream, a, k].conjugate() * start * (1 / noise[a])
    for s in range(len(out)):
        turn = phasor(coupling * phase[other, first + s] - phase[stream, first + s])
        for k in range(0, USED, LANES):
            count = USED - k
            tilt = simd.load(tilts, k, LANES)
            real = imaginary = simd.floats(0.0)
            for a in range(antennas):
                if coupling:
                    x, y = simd.load(response, (other * antennas + a) * USED + k, count)
                else:
                    x, y = simd.load(cells, (a * cells.shape[1] + first + s) * USED + k, count)
                c, d = simd.load(weights, a * FFT_SIZE + k, LANES)
                x, y = times(x, y, c, d)
                real, imaginary = real + x, imaginary + y
                simd.store(weights, a * FFT_SIZE + k, LANES, times(c, d, tilt[0], tilt[1]))
            simd.store(out, s * USED + k, count, times(real, imaginary, turn.real, turn.imag))


@kernel
def _add_shares(first: ComplexArray, second: ComplexArray) -> None:
    """Into `first`: Alamouti's combination of the two antennas' outputs, over pairs of symbols."""
    for s in range(0, len(first), 2):
        for k in range(USED):
            late = first[s + 1, k]
            first[s, k] += second[s + 1, k].conjugate()
            first[s + 1, k] = second[s, k] - late.conjugate()


@inline
def _either_sign(x: Vector, exact: bool) -> Vector:
    """log(exp(x) + exp(-x)), or unless `exact` the larger term alone."""
    return simd.absolute(x) + log_cosh_excess(x) if exact else simd.absolute(x)


@inline
def _either(x: Vector, y: Vector, exact: bool) -> Vector:
    """Likewise for log(exp(x) + exp(y))."""
    return simd.maximum(x, y) + log_cosh_excess((x - y) * 0.5) if exact else simd.maximum(x, y)


@kernel
def _ml_qpsk(
    first: ComplexArray, second: ComplexArray, coupling: ComplexArray, exact: bool
) -> None:
    """Into `first`: the 16 pairs gathered for each XOR, by the quarter turns from x1 to x2."""
    for i in range(0, first.size, LANES):
        count = first.size - i
        (a, b), (c, d) = simd.load(first, i, count), simd.load(second, i, count)
        a, b, c, d = a * _ROOT2, b * _ROOT2, c * _ROOT2, d * _ROOT2
        along, across = simd.load(coupling, i, count)
        along, across = along * 2.0, across * 2.0
        neither = _either_sign(a + c, exact) + _either_sign(b + d, exact) - along
        both = _either_sign(a - c, exact) + _either_sign(b - d, exact) + along
        sum1, gap1, sum2, gap2 = a + b, a - b, c + d, d - c
        real = _either(
            _either_sign(sum1 + gap2, exact) + across,
            _either_sign(gap1 - sum2, exact) - across,
            exact,
        )
        imag = _either(
            _either_sign(gap1 + sum2, exact) + across,
            _either_sign(sum1 - gap2, exact) - across,
            exact,
        )
        in_phase = _either(neither, imag, exact) - _either(both, real, exact)
        quadrature = _either(neither, real, exact) - _either(both, imag, exact)
        simd.store(first, i, count, (in_phase, quadrature))
