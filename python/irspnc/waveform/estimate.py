"""Each stream's channel, phase track and clock drift, and the noise, from preamble and pilots.

The long preamble gives a first channel. Each pilot, matched to it, is a *vote*: a phasor that shows
how far its stream has turned since, as long as the pilot's SNR. The votes give the drift and the
phase track, and with those taken out the pilots give a better channel.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from irspnc.jit import fast_kernel, inline
from irspnc.model.arrays import ComplexArray, FloatArray, IntArray
from irspnc.waveform import layout
from irspnc.waveform.layout import BOOST, FFT_SIZE, LONG_SYMBOLS, PILOT_PERIOD, SYMBOL_SAMPLES, USED
from irspnc.waveform.sync import peak, power

RADIANS = 2 * np.pi * layout.FREQUENCIES
LONG_MIDDLES = np.array([0.5, 2.5])
"""The symbol time, for each stream, at which its channel is stated."""

_FAINTEST = 0.1  # the SNR, over all antennas, below which a stream counts as silent
_LEAST_WORTH = 14.0  # and the evidence for it, in nats, that noise alone all but never gives
_CLEANEST = 1e-6  # noise is taken as at least this much of the signal
_PHASE_WALK = math.radians(1.5) ** 2  # the variance a symbol that the phase tracker is tuned for
_TYPICAL_DRIFT, _LARGEST_DRIFT = 20e-6 * SYMBOL_SAMPLES, 110e-6 * SYMBOL_SAMPLES
_PILOT_GAP = 2 * np.pi * 26.5 / FFT_SIZE  # radians between a symbol's pilots, for a sample's delay
_RADIANS_PER_SPACING = 2 * np.pi * SYMBOL_SAMPLES / FFT_SIZE  # in one symbol
_UNDO_LONG = (layout.LONG_CELLS.conj() / BOOST).astype(np.complex64)

# Once its mean delay is taken out, a short impulse response is a polynomial of low order across
# the band, and these rows are the orthonormal polynomials.
_CHEBYSHEV = np.polynomial.chebyshev.chebvander(layout.SUBCARRIERS / 26, USED - 1)
_POLYNOMIALS = np.ascontiguousarray(np.linalg.qr(_CHEBYSHEV)[0].T, np.float32)


@dataclass(frozen=True)
class Estimate:
    """A burst's channel. In symbol s and at frequency f, that of stream i is its `response` times

    exp(j (phase[i, s] - 2 pi f drift[i] (s - LONG_MIDDLES[i]))).
    """

    response: ComplexArray  # (2, antennas, 52) complex64; zero for a silent stream
    noise: FloatArray  # (antennas,) power in one cell
    phase: FloatArray  # (2, symbols) radians
    drift: FloatArray  # (2,) samples by which each symbol is later than the one before
    cfo: FloatArray  # (2,) subcarrier spacings
    delay: FloatArray  # (2,) samples

    @functools.cached_property
    def snr(self) -> FloatArray:
        """Of each stream's cells, summed over the antennas, as a ratio."""
        return power(self.response).sum(axis=2) @ (1 / USED / self.noise)


def estimate(
    cells: ComplexArray,
    lengths: tuple[int, int],
    from_relay: bool,
    delays: FloatArray,
    cfos: FloatArray | None = None,
) -> Estimate:
    """Estimate from the cells, (antennas, symbols, 52), that `sync.demodulate` gave.

    `lengths` says for how many of the symbols each stream lasts. `delays` are rough, and so are
    `cfos` if they are known at all. The relay's streams share an oscillator, and are tracked as one.
    """
    antennas, symbols = cells.shape[:2]
    response, noise = np.empty((2, antennas, USED), np.complex64), np.empty(antennas)
    undo, delays = _UNDO_LONG[int(from_relay)], delays.copy()
    floor = _read_long(cells, undo, from_relay, response, noise)
    snr = [_smooth(response[s], noise, 4.0, delays[s : s + 1], _POLYNOMIALS) for s in (0, 1)]
    result = Estimate(response, noise, np.zeros((2, symbols)), np.zeros(2), np.zeros(2), delays)

    pilots = [(cells, undo, s, lengths[s], *layout.pilots(s)) for s in (0, 1)]
    votes = np.zeros((2, symbols, 2), np.complex64)
    for stream in (0, 1):
        _vote(*pilots[stream], response[stream], noise, votes[stream])
    for streams in ([0, 1],) if from_relay else ([0], [1]):
        if not (strength := sum(snr[s] for s in streams)):
            continue
        drift = (
            _find_drift([(votes[s], snr[s]) for s in streams]) if symbols > PILOT_PERIOD else 0.0
        )
        track = np.zeros(symbols, np.complex64)
        for stream in streams:
            _tally(votes[stream], stream, layout.pilots(stream)[0], drift, track)
        guess = None if cfos is None else float(cfos[streams[0]])
        cfo, phase = _follow_phase(track, 4 * strength, guess)
        for stream in streams:
            result.drift[stream], result.cfo[stream], result.phase[stream] = drift, cfo, phase
    if symbols <= PILOT_PERIOD:
        return result

    # With the phases known, a long burst's pilots outweigh its preamble: estimate again.
    misfit, counted = np.zeros(antennas), 0.0
    for stream in (s for s in (0, 1) if snr[s]):
        sums, energy = np.zeros((antennas, USED), complex), np.zeros(antennas)
        counts = np.zeros(USED)
        _gather(*pilots[stream], result.phase[stream], result.drift[stream], sums, energy, counts)
        response[stream] = means = sums / counts
        typical = 2 * USED / (1 / counts).sum()
        _smooth(response[stream], noise, typical, delays[stream : stream + 1], _POLYNOMIALS)
        misfit += energy + (power(means - response[stream]) - power(means)) @ counts
        counted += counts.sum()
    # Unlike the preamble's, this noise includes what each source leaks into the other's cells.
    noise[:] = np.maximum(2 * misfit / max(counted, 1), floor)
    return result


def _find_drift(streams: list[tuple[ComplexArray, float]]) -> float:
    """Drift turns a symbol's upper pilot against its lower one, whatever the carrier does."""
    twist = sum(v[2:, 1] * v[2:, 0].conj() * np.float32(2 / (4 * snr + 1)) for v, snr in streams)
    step = 0.4 / (len(streams[0][0]) * _PILOT_GAP)
    reach = int(_LARGEST_DRIFT / step) + 1
    drifts = np.arange(-reach, reach + 1) * step
    likelihood = _spectrum(twist, -drifts * _PILOT_GAP).real
    return (peak(likelihood - 0.5 * (drifts / _TYPICAL_DRIFT) ** 2) - reach) * step


def _follow_phase(track: ComplexArray, snr: float, guess: float | None) -> tuple[float, FloatArray]:
    """Frequency offset and phase of a noisy phasor with one value, of this SNR, for each symbol."""
    step = 1 / len(track)
    centre, span = (0.0, np.pi) if guess is None else (guess * _RADIANS_PER_SPACING, 0.15)
    reach = int(span / step) + 1
    spectrum = _spectrum(track, centre + np.arange(-reach, reach + 1) * step)
    turn = centre + (peak(np.abs(spectrum)) - reach) * step
    # The best smoother of a random walk in white noise forgets exponentially, both ways.
    memory = (2 * snr * _PHASE_WALK) ** -0.5 + 0.3
    fading = np.complex128(complex(math.cos(turn), math.sin(turn)) * math.exp(-1 / memory))
    return turn / _RADIANS_PER_SPACING, _smooth_phase(track, fading)


@inline
def _phasor(angle: float) -> complex:
    return np.complex64(complex(math.cos(np.float32(angle)), math.sin(np.float32(angle))))  # type: ignore[return-value]


@inline
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@fast_kernel
def _read_long(
    cells: ComplexArray, undo: ComplexArray, together: bool, raw: ComplexArray, noise: FloatArray
) -> float:
    """The mean of each stream's two long symbols, and the noise from their difference."""
    antennas, turns, total = len(cells), np.zeros(2, np.complex128), 0.0
    for stream in range(2):
        for a in range(antennas):
            for k in range(USED):
                early = cells[a, 2 * stream, k] * undo[2 * stream, k]
                late = cells[a, 2 * stream + 1, k] * undo[2 * stream + 1, k]
                turns[stream] += late * early.conjugate()
                total += _squared(early) + _squared(late)
    floor = _CLEANEST * total / (LONG_SYMBOLS * USED * antennas) + 1e-30
    for a in range(antennas):
        apart = 0.0
        for stream in range(2):
            turn = turns[0] + turns[1] if together else turns[stream]
            half = _phasor(0.5 * math.atan2(turn.imag, turn.real))
            for k in range(USED):
                early = cells[a, 2 * stream, k] * undo[2 * stream, k] * half
                late = cells[a, 2 * stream + 1, k] * undo[2 * stream + 1, k] * half.conjugate()
                raw[stream, a, k] = (early + late) * np.float32(0.5)
                apart += _squared(early - late)  # each has half of a cell's noise power
        noise[a] = max(apart / (2 * USED), floor)
    return floor


@fast_kernel
def _smooth(
    response: ComplexArray, noise: FloatArray, energy: float, delay: FloatArray, basis: FloatArray
) -> float:
    """Refit (antennas, 52), seen with this pilot energy, by as few terms as stand out of the noise.

    Updates `delay[0]` to the mean delay of the result, and gives its SNR: 0 if it is too faint.
    """
    antennas = len(response)
    advance, terms = np.empty(USED, np.complex64), np.empty((antennas, USED), np.complex64)
    for k in range(USED):
        advance[k] = _phasor(delay[0] * RADIANS[k])
        for a in range(antennas):
            response[a, k] *= advance[k]
    kept, best, worth, snr, total = 0, -np.inf, 0.0, 0.0, 0.0
    for order in range(USED):
        strength = 0.0
        for a in range(antennas):
            real = imaginary = np.float32(0)
            for k in range(USED):
                real += response[a, k].real * basis[order, k]
                imaginary += response[a, k].imag * basis[order, k]
            terms[a, order] = complex(real, imaginary)
            strength += _squared(terms[a, order]) / noise[a]
        total += strength / USED
        worth += strength * energy / antennas - 2  # a term gains its power and costs its noise
        if worth > best:
            kept, best, snr = order + 1, worth, total
    if not (snr >= _FAINTEST and best * antennas >= _LEAST_WORTH):
        kept, snr = 0, 0.0
    slope = 0j
    for a in range(antennas):
        for k in range(USED):
            real = imaginary = np.float32(0)
            for order in range(kept):
                real += terms[a, order].real * basis[order, k]
                imaginary += terms[a, order].imag * basis[order, k]
            response[a, k] = complex(real, imaginary) * advance[k].conjugate()
            if k % (USED // 2):  # not across the empty DC subcarrier
                slope += response[a, k] * response[a, k - 1].conjugate()
    if kept:
        delay[0] = math.atan2(slope.imag, slope.real) * (-FFT_SIZE / (2 * np.pi))
    return snr


@fast_kernel
def _vote(
    cells: ComplexArray,
    undo: ComplexArray,
    stream: int,
    length: int,
    places: IntArray,
    signs: FloatArray,
    response: ComplexArray,
    noise: FloatArray,
    votes: ComplexArray,
) -> None:
    """Fill (symbols, 2) with the votes of a stream's two pilots, or of a whole long symbol."""
    for a in range(len(cells)):
        weight = np.float32(2 / noise[a])
        for s in range(2 * stream, 2 * stream + 2):
            for k in range(USED):
                votes[s, 0] += cells[a, s, k] * undo[s, k] * response[a, k].conjugate() * weight
        for s in range(LONG_SYMBOLS, length):
            scale = weight * signs[s - LONG_SYMBOLS] * np.float32(1 / BOOST)
            for which in range(2):
                k = places[s - LONG_SYMBOLS, which]
                votes[s, which] += cells[a, s, k] * response[a, k].conjugate() * scale


@fast_kernel
def _tally(
    votes: ComplexArray, stream: int, places: IntArray, drift: float, track: ComplexArray
) -> None:
    """Add each symbol's votes, with the drift taken out, to `track`."""
    for s in range(LONG_SYMBOLS):
        track[s] += votes[s, 0]
    for s in range(LONG_SYMBOLS, len(track)):
        for which in range(2):
            lag = drift * (s - LONG_MIDDLES[stream]) * RADIANS[places[s - LONG_SYMBOLS, which]]
            track[s] += votes[s, which] * _phasor(lag)


@fast_kernel
def _spectrum(values: ComplexArray, turns: FloatArray) -> ComplexArray:
    """sum_s values[s] exp(-j turn s) for each of `turns`, by Horner's rule."""
    count = len(turns)
    work, result = np.zeros((4, count), np.float32), np.empty(count, np.complex64)
    cosine, sine, real, imaginary = work[0], work[1], work[2], work[3]
    for i in range(count):
        step = _phasor(-turns[i])
        cosine[i], sine[i] = step.real, step.imag
    for s in range(len(values) - 1, -1, -1):
        value = values[s]
        for i in range(count):
            x, y = real[i], imaginary[i]
            real[i] = x * cosine[i] - y * sine[i] + value.real
            imaginary[i] = x * sine[i] + y * cosine[i] + value.imag
    for i in range(count):
        result[i] = complex(real[i], imaginary[i])
    return result


@fast_kernel
def _smooth_phase(track: ComplexArray, fading: complex) -> FloatArray:
    """The angle of each value with its neighbours added, each turned and faded by its distance."""
    past, phase = np.empty(len(track), np.complex128), np.empty(len(track))
    running = 0j
    for s in range(len(track)):
        past[s] = running = running * fading + track[s]
    running = 0j
    for s in range(len(track) - 1, -1, -1):
        both = past[s] + running
        phase[s] = math.atan2(np.float32(both.imag), np.float32(both.real))
        running = (running + track[s]) * fading.conjugate()
    return phase


@fast_kernel
def _gather(
    cells: ComplexArray,
    undo: ComplexArray,
    stream: int,
    length: int,
    places: IntArray,
    signs: FloatArray,
    phase: FloatArray,
    drift: float,
    sums: ComplexArray,
    energy: FloatArray,
    counts: FloatArray,
) -> None:
    """Add up a stream's long symbols and pilots on each subcarrier, all turned to the same phase."""
    for s in range(length):
        is_long = s < LONG_SYMBOLS
        if is_long and s // 2 != stream:
            continue
        unturn = _phasor(-phase[s])
        for which in range(USED if is_long else 2):
            k = which if is_long else places[s - LONG_SYMBOLS, which]
            if is_long:
                factor = unturn * undo[s, k]
            else:
                lag = drift * (s - LONG_MIDDLES[stream]) * RADIANS[k]
                factor = unturn * _phasor(lag) * np.float32(signs[s - LONG_SYMBOLS] / BOOST)
            counts[k] += 1
            for a in range(len(cells)):
                value = np.complex128(cells[a, s, k] * factor)
                sums[a, k] += value
                energy[a] += _squared(value)
