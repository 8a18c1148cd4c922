"""Each stream's channel, phase track and clock drift, and the noise, from preamble and pilots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft

from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.waveform import layout
from irspnc.waveform.layout import (
    BOOST,
    FFT_SIZE,
    FREQUENCIES,
    LONG_SYMBOLS,
    PILOT_PERIOD,
    SYMBOL_SAMPLES,
    USED,
)
from irspnc.waveform.sync import peak, phasors, power

_FAINTEST = 0.1  # the SNR, over all antennas, below which a stream counts as silent
_CLEANEST = 1e-6  # noise is taken as at least this much of the signal
_PHASE_WALK = np.radians(1.5) ** 2  # the variance a symbol that the phase tracker is tuned for
_TYPICAL_DRIFT, _LARGEST_DRIFT = 20e-6 * SYMBOL_SAMPLES, 100e-6 * SYMBOL_SAMPLES
_PILOT_GAP = 26.5 / FFT_SIZE
_RADIANS = (2 * np.pi * FREQUENCIES).astype(np.float32)
_LONG_MIDDLES = np.array([0.5, 2.5])

# Once its mean delay is taken out, a short impulse response is a polynomial of low order across
# the band, and these are the orthonormal polynomials.
_POLYNOMIALS = np.linalg.qr(np.polynomial.chebyshev.chebvander(layout.SUBCARRIERS / 26, USED - 1))[
    0
].astype(np.complex64)
_NEIGHBOURS = np.flatnonzero(np.diff(layout.SUBCARRIERS) == 1)


@dataclass(frozen=True)
class Estimate:
    """A burst's channel: in symbol s, stream i has `response[i]` turned by `rotation(...)[i, s]`."""

    response: ComplexArray  # (2, antennas, 52); zero for a silent stream
    noise: FloatArray  # (antennas,) power in one cell
    phase: FloatArray  # (2, symbols) radians
    drift: FloatArray  # (2,) samples by which each symbol is later than the one before
    cfo: FloatArray  # (2,) subcarrier spacings
    delay: FloatArray  # (2,) samples

    @property
    def snr(self) -> FloatArray:
        """Of each stream's cells, summed over the antennas, as a ratio."""
        return _snr(self.response, self.noise)

    def rotation(self, stream: int, symbols: slice) -> ComplexArray:
        """(symbols, 52): what frequency offset, phase noise and clock drift have done by then."""
        elapsed = np.arange(self.phase.shape[1])[symbols] - _LONG_MIDDLES[stream]
        slopes = (self.drift[stream] * elapsed).astype(np.float32)
        phase = (self.phase[stream, symbols] % (2 * np.pi)).astype(np.float32)
        return phasors(phase[:, None] - slopes[:, None] * _RADIANS)


def estimate(
    cells: ComplexArray, lengths: tuple[int, int], delays: FloatArray, from_relay: bool
) -> Estimate:
    """Estimate from the cells, (antennas, symbols, 52), that `sync.demodulate` gave.

    `lengths` says for how many of the symbols each stream lasts, and `delays` roughly how late it
    is. The relay's two streams share an oscillator, and are tracked as one.
    """
    antennas, symbols = cells.shape[:2]
    long = cells[:, :LONG_SYMBOLS] * (layout.LONG_CELLS[int(from_relay)].conj() / np.float32(BOOST))
    long = long.reshape(antennas, 2, 2, USED).transpose(1, 2, 0, 3)  # stream, repeat, antenna
    turns = (long[:, 1] * long[:, 0].conj()).sum(axis=(1, 2))
    half_turn = phasors(np.angle(_pooled(turns, from_relay)) / 2)[:, None, None]
    early, late = long[:, 0] * half_turn, long[:, 1] * half_turn.conj()
    floor = _CLEANEST * float(np.vdot(long, long).real) / long.size + 1e-30
    # Each has half the noise power of a cell, so their difference has all of it.
    noise = np.maximum(power(early - late).mean(axis=(0, 2)), floor)
    response = _smooth((early + late) / 2, noise, np.full(2, 4.0), delays)
    snr = _snr(response, noise)
    response[snr < _FAINTEST] = 0
    delays = np.where(snr < _FAINTEST, delays, _mean_delay(response))

    result = Estimate(response, noise, np.zeros((2, symbols)), np.zeros(2), np.zeros(2), delays)
    pilots = _Pilots(cells, lengths)
    weighted = response.conj() * (2 / noise[:, None]).astype(np.float32)
    votes = (pilots.pick(weighted) * pilots.values).sum(axis=1)  # (stream, symbol, 2)
    if symbols > 2 * PILOT_PERIOD:
        result.drift[:] = _find_drift(votes, snr, from_relay)
    undrift = phasors(result.drift[:, None, None] * pilots.elapsed * _RADIANS[pilots.cells])
    track = np.zeros((2, symbols), np.complex64)
    track[:, LONG_SYMBOLS:] = (votes * undrift).sum(axis=2)
    track[0, :2], track[1, 2:4] = (long * weighted[:, None]).sum(axis=(2, 3))
    for stream, row in enumerate([track.sum(axis=0)] if from_relay else track):
        strength = 4 * (snr.sum() if from_relay else snr[stream])
        chosen = slice(None) if from_relay else stream
        result.cfo[chosen], result.phase[chosen] = _follow_phase(row, strength)
    return _refine(result, long, pilots, undrift, floor) if symbols > PILOT_PERIOD else result


class _Pilots:
    """Each stream's pilots, with their signs taken off, and zero once the stream has ended."""

    def __init__(self, cells: ComplexArray, lengths: tuple[int, int]) -> None:
        count = cells.shape[1] - LONG_SYMBOLS
        symbols = np.arange(LONG_SYMBOLS, cells.shape[1])[:, None]
        self.cells = layout.pilot_cells()[:, :count]  # (stream, symbol, 2)
        self.sent = symbols < np.array(lengths)[:, None, None]
        self.elapsed = symbols - _LONG_MIDDLES[:, None, None]
        signs = np.stack([layout.scrambler(stream)[:count, None] for stream in (0, 1)])
        seen = cells.reshape(len(cells), -1).take(symbols * USED + self.cells, axis=1)
        self.values = (seen * (signs * self.sent / np.float32(BOOST))).swapaxes(0, 1)

    def pick(self, response: ComplexArray) -> ComplexArray:
        """From (stream, antennas, 52), the entries at the pilots, shaped like `values`."""
        return np.stack([response[s].take(self.cells[s], axis=1) for s in (0, 1)])

    def by_subcarrier(self, values: ComplexArray) -> ComplexArray:
        """The reverse: (stream, rows, symbol, 2) summed into (stream, rows, 52)."""
        rows, count = values.shape[1:3]
        periods = np.zeros((2, rows, -(-count // PILOT_PERIOD) * PILOT_PERIOD, 2), values.dtype)
        periods[:, :, :count] = values
        sums = periods.reshape(2, rows, -1, USED).sum(axis=2)
        order = layout.pilot_cells()[:, None, :PILOT_PERIOD].reshape(2, 1, USED).argsort()
        return np.take_along_axis(sums, order, axis=2)


def _refine(
    first: Estimate, long: ComplexArray, pilots: _Pilots, undrift: ComplexArray, floor: float
) -> Estimate:
    """With the phases known, a long burst's pilots outweigh its preamble: estimate again."""
    unturn = phasors(-first.phase % (2 * np.pi))
    still = pilots.values * (unturn[:, LONG_SYMBOLS:, None] * undrift)[:, None]
    own = np.stack([unturn[0, :2], unturn[1, 2:4]])
    sums = (long * own[..., None, None]).sum(axis=1) + pilots.by_subcarrier(still)
    counts = 2 + pilots.by_subcarrier(pilots.sent[:, None].astype(np.complex64)).real
    response = _smooth(sums / counts, first.noise, 2 / (1 / counts).mean(axis=(1, 2)), first.delay)
    response[~first.response.any(axis=(1, 2))] = 0
    misfit = power(still - pilots.pick(response)) * pilots.sent[:, None]
    # Unlike the preamble's, this includes what each source leaks into the other's subcarriers.
    noise = np.maximum(misfit.sum(axis=(0, 2, 3)) / pilots.sent.sum(), floor)
    return Estimate(response, noise, first.phase, first.drift, first.cfo, first.delay)


def _smooth(
    raw: ComplexArray, noise: FloatArray, energy: FloatArray, delays: FloatArray
) -> ComplexArray:
    """Fit (stream, antennas, 52), seen with this pilot energy, by as few terms as stand out."""
    advance = phasors(delays[:, None, None] * _RADIANS)
    terms = (raw * advance) @ _POLYNOMIALS
    # Keeping a term gains its true power and costs its noise (Mallows's rule).
    worth = (power(terms) / noise[:, None]).mean(axis=1) * energy[:, None] - 2
    kept = np.arange(USED) <= worth.cumsum(axis=1).argmax(axis=1)[:, None, None]
    return (terms * kept) @ _POLYNOMIALS.T * advance.conj()


def _mean_delay(response: ComplexArray) -> FloatArray:
    steps = (response[..., 1:] * response[..., :-1].conj()).sum(axis=1)[:, _NEIGHBOURS]
    return np.angle(steps.sum(axis=1)) * (-FFT_SIZE / (2 * np.pi))


def _find_drift(votes: ComplexArray, snr: FloatArray, from_relay: bool) -> FloatArray:
    """Drift turns a symbol's upper pilot against its lower one, whatever the carrier does."""
    twist = votes[..., 1] * votes[..., 0].conj() * (2 / (4 * snr + 1))[:, None]
    size = 1 << (16 * twist.shape[1]).bit_length()
    step = 1 / (size * _PILOT_GAP)
    bins = np.arange(-int(_LARGEST_DRIFT / step) - 1, int(_LARGEST_DRIFT / step) + 2)
    elapsed = np.arange(twist.shape[1]) + LONG_SYMBOLS - _LONG_MIDDLES.mean()
    likelihood = (twist @ phasors(np.outer(elapsed, bins * (2 * np.pi / size)))).real
    posterior = _pooled(likelihood, from_relay) - 0.5 * (bins * step / _TYPICAL_DRIFT) ** 2
    return np.array([(peak(row) + bins[0]) * step for row in posterior])


def _follow_phase(track: ComplexArray, snr: float) -> tuple[float, FloatArray]:
    """Frequency offset and phase of a noisy phasor with one value, of this SNR, for each symbol."""
    size = 8 << len(track).bit_length()
    spectrum = power(scipy.fft.fft(track, size))
    cycles = peak(np.concatenate([spectrum[size // 2 :], spectrum[: size // 2]])) / size - 0.5
    ramp = 2 * np.pi * cycles * np.arange(len(track))
    # The best smoother of a random walk in white noise forgets exponentially, both ways.
    memory = (2 * max(snr, _FAINTEST) * _PHASE_WALK) ** -0.5 + 0.3
    reach = int(4 * memory) + 1
    window = np.exp(-np.abs(np.arange(-reach, reach + 1)) / memory).astype(np.float32)
    smooth = np.convolve(track * phasors(-ramp), window)[reach:-reach]
    return cycles * FFT_SIZE / SYMBOL_SAMPLES, ramp + np.angle(smooth)


def _pooled(evidence: ComplexArray, together: bool) -> ComplexArray:
    return evidence + evidence[::-1] if together else evidence


def _snr(response: ComplexArray, noise: FloatArray) -> FloatArray:
    return power(response).sum(axis=2) @ (1 / USED / noise)
