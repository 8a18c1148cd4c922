"""Finds bursts in samples, and cuts them into OFDM symbols. Nothing here depends on their level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from irspnc.kernels import simd
from irspnc.kernels.jit import fast_kernel, kernel
from irspnc.kernels.simd import LANES
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.waveform import layout
from irspnc.waveform.arithmetic import best_turn, phasor, squared, times
from irspnc.waveform.layout import (
    CELL_AMPLITUDE,
    CYCLIC_PREFIX,
    FFT_SIZE,
    LONG_SYMBOLS,
    SHORT_PERIOD,
    SHORT_SAMPLES,
    SYMBOL_SAMPLES,
    USED,
)

REACH = 48
"""How far from its rough start, in samples, a burst's exact start is looked for."""
LOCK_SAMPLES = SHORT_SAMPLES + LONG_SYMBOLS * SYMBOL_SAMPLES + REACH
BACKOFF = CYCLIC_PREFIX // 2
"""The FFT starts in the middle of the prefix, so that paths may be this early or this late."""

_PERIODS = SHORT_SAMPLES // SHORT_PERIOD - 1
_REPEATS = 0.33  # the least correlation with the next period; noise passes it once in 1e7 tries
_MATCHES = 0.2  # the least share of a long symbol's energy in five taps; noise averages 0.08
_TAPS = 5
_LAGS = 2 * REACH + 1
_LANE_LAGS = -(-_LAGS // LANES) * LANES
_LONG_TONES = np.exp(2j * np.pi * np.outer(layout.FREQUENCIES, np.arange(FFT_SIZE)))
_TEMPLATES = (
    (layout.LONG_CELLS @ _LONG_TONES / (USED * FFT_SIZE) ** 0.5).conj().astype(np.complex64)
)


@dataclass(frozen=True)
class Lock:
    """A burst as its preamble shows it. Positions are in samples; `cfo` in subcarrier spacings."""

    start: int
    delays: FloatArray  # of each stream, after `start`
    cfo: float
    level: float  # RMS of the samples
    from_relay: bool


@fast_kernel
def search(samples: ComplexArray, start: int, stop: int) -> tuple[bool, int]:
    """Look in (antennas, start:stop) for a stretch that repeats every 16 samples.

    Gives True and its rough start, or False and where to go on when there are more samples. Each
    window's mean is taken out, since a DC offset repeats too. The sums are in double precision and
    start afresh in every window, so that a strong burst leaves no residue on a weak one.
    """
    antennas, ring = samples.shape[0], 16
    lagged, energy = np.empty(ring, np.complex128), np.empty(ring, np.float64)
    total = np.empty((antennas, ring), np.complex128)
    first, best, strongest = -1, -1, 0.0
    blocks = (stop - start) // SHORT_PERIOD
    for block in range(blocks):
        begin = start + block * SHORT_PERIOD
        product, spread = 0j, 0.0
        for antenna in range(antennas):
            now = samples[antenna, begin:]
            before = samples[antenna, max(start, begin - SHORT_PERIOD) :]
            mean = 0j
            for n in range(SHORT_PERIOD):
                x, y = now[n] + 0j, before[n] + 0j  # in double precision
                product += x * y.conjugate()
                spread += x.real * x.real + x.imag * x.imag
                mean += x
            total[antenna, block % ring] = mean
        lagged[block % ring], energy[block % ring] = product, spread
        window = block - _PERIODS
        if window < 0:
            continue
        product, spread = 0j, 0.5 * (energy[window % ring] - energy[block % ring])
        for later in range(window + 1, block + 1):
            product += lagged[later % ring]
            spread += energy[later % ring]
        floor = 1e-12 * spread
        for antenna in range(antennas):
            late = 0j
            for later in range(window + 1, block + 1):
                late += total[antenna, later % ring]
            early = late + total[antenna, window % ring] - total[antenna, block % ring]
            product -= late * early.conjugate() * (1 / (_PERIODS * SHORT_PERIOD))
            means = early.real**2 + early.imag**2 + late.real**2 + late.imag**2
            spread -= means * (0.5 / (_PERIODS * SHORT_PERIOD))
        strength = product.real**2 + product.imag**2
        if spread > floor and strength > max(strongest, (_REPEATS * spread) ** 2):
            best, strongest = window, strength
            if first < 0:
                first = window
        if first >= 0 and window >= best + _PERIODS:
            return True, start + best * SHORT_PERIOD
        if first >= 0 and window >= first + 4 * _PERIODS:  # a swelling tone has no peak
            return True, start + best * SHORT_PERIOD
    return False, start + (first if first >= 0 else max(0, blocks - _PERIODS)) * SHORT_PERIOD


def lock(samples: ComplexArray, rough: int) -> Lock | None:
    """Time and frequency of the burst near `rough`, or None if no long preamble follows it."""
    head = np.zeros((len(samples), LOCK_SAMPLES + LANES), np.complex64)
    lagged = np.zeros(_PERIODS + 1, np.complex64)
    level = _normalise(samples, rough, head, lagged)
    if level == 0:
        return None
    # The power in the short preamble's comb of tones, as a function of how far it has shifted.
    # Every shift is as likely as any other, so their deviation is vast.
    turn = best_turn(lagged, 0.0, np.pi, 0.1, 1e9) / SHORT_PERIOD
    share, delays = np.zeros((2, 2, _LANE_LAGS), np.float32), np.empty(2)
    _correlate(head, turn, _TEMPLATES, share)
    family = _locate(share, delays)
    if family < 0:
        return None
    middle = round((delays[0] + delays[1]) / 2)
    return Lock(rough + middle, delays - middle, turn * FFT_SIZE / (2 * np.pi), level, bool(family))


@fast_kernel
def _normalise(
    samples: ComplexArray, rough: int, head: ComplexArray, lagged: ComplexArray
) -> float:
    """Copy the preambles without DC and at unit power, and give their level.

    `lagged` gets the short preamble's correlation with itself at each whole number of periods.
    """
    means, energy = np.zeros(len(samples), np.complex128), 0.0
    for a in range(len(samples)):
        row, mean = samples[a, rough:], 0j
        for n in range(LOCK_SAMPLES):
            mean += row[n]
        means[a] = mean = mean * (1 / LOCK_SAMPLES)
        for n in range(LOCK_SAMPLES):
            energy += squared(row[n] - mean)
    level = math.sqrt(energy / (len(samples) * LOCK_SAMPLES))
    for a in range(len(samples) if level else 0):
        row, out = samples[a, rough:], head[a]
        for n in range(LOCK_SAMPLES):
            out[n] = (row[n] - means[a]) * (1 / level)
        for periods in range(1, len(lagged)):
            later, total = out[periods * SHORT_PERIOD :], np.complex64(0)
            for n in range(SHORT_SAMPLES - periods * SHORT_PERIOD):
                total += later[n] * out[n].conjugate()
            lagged[periods] += total
    return level


@kernel
def _correlate(head: ComplexArray, turn: float, templates: ComplexArray, share: FloatArray) -> None:
    """The share of the energy that each long preamble explains: (sources or relay, stream, lag)."""
    energy = np.zeros((2, _LANE_LAGS), np.float32)
    turned = np.empty((2, FFT_SIZE), np.complex64)
    step = phasor(-turn) + 0j
    for symbol in range(LONG_SYMBOLS):
        spin = 1 + 0j
        for n in range(FFT_SIZE):
            for family in range(2):
                turned[family, n] = templates[family, symbol, n] * spin
            spin *= step
        first = SHORT_SAMPLES + CYCLIC_PREFIX - REACH + symbol * SYMBOL_SAMPLES
        for a in range(len(head)):
            for lag in range(0, _LANE_LAGS, LANES):
                place = symbol // 2 * _LANE_LAGS + lag
                for family in range(2):
                    real = imaginary = total = simd.floats(0.0)
                    for n in range(FFT_SIZE):
                        x, y = simd.load(head, a * head.shape[1] + first + lag + n, LANES)
                        total += x * x + y * y
                        x, y = times(x, y, turned[family, n].real, turned[family, n].imag)
                        real, imaginary = real + x, imaginary + y
                    index = family * energy.size + place
                    matched = simd.load(share, index, LANES) + real * real + imaginary * imaginary
                    simd.store(share, index, LANES, matched)
                simd.store(energy, place, LANES, simd.load(energy, place, LANES) + total)
    for family in range(2):
        for stream in range(2):
            for lag in range(_LAGS):
                share[family, stream, lag] /= energy[stream, lag] + 0.1  # silence explains nothing


@kernel
def _locate(share: FloatArray, delays: FloatArray) -> int:
    """Fill in each stream's mean delay. Gives 0 for the sources, 1 for the relay, or -1."""
    scores, centres = np.zeros((2, 2)), np.zeros((2, 2), np.int64)
    family = leader = 0
    for sender in range(2):
        for stream in range(2):
            for lag in range(_LAGS - _TAPS + 1):
                score = 0.0
                for tap in range(_TAPS):
                    score += share[sender, stream, lag + tap]
                if score > scores[sender, stream]:
                    scores[sender, stream], centres[sender, stream] = score, lag + _TAPS // 2
            if scores[sender, stream] > scores[family, leader]:
                family, leader = sender, stream
    if not scores[family, leader] > _MATCHES:
        return -1
    for stream in range(2):
        apart = abs(centres[family, stream] - centres[family, leader])
        trusted = stream if scores[family, stream] > _MATCHES and apart <= CYCLIC_PREFIX else leader
        centre, moment, mass = centres[family, trusted], 0.0, 0.0
        for lag in range(max(0, centre - _TAPS), min(_LAGS, centre + _TAPS + 1)):
            weight = max(share[family, trusted, lag] - 1.5 / FFT_SIZE, 0.0)
            moment, mass = moment + weight * lag, mass + weight
        delays[stream] = moment / mass - REACH
    return family


def last_needed(start: int, symbols: int) -> int:
    """One past the last sample that `demodulate` reads, a little before the burst's end."""
    return start + SHORT_SAMPLES + symbols * SYMBOL_SAMPLES - BACKOFF


def demodulate(
    samples: ComplexArray, start: int, symbols: int, cfo: float, gain: float
) -> ComplexArray:
    """The cells, (antennas, symbols, 52), from the long preamble on, with DC and `cfo` taken out.

    Phases refer to `start`: a burst that begins just there, with that offset, gives the cells that
    were sent, times `gain`. `samples` is contiguous complex64.
    """
    if start + SHORT_SAMPLES < 0 or last_needed(start, symbols) > samples.shape[1]:
        raise IndexError("the burst lies outside the samples")
    windows = np.empty((len(samples), symbols, FFT_SIZE), np.complex64)
    step = -2 * np.pi * cfo / FFT_SIZE
    for row, out in zip(samples, windows, strict=True):
        _cut(row, start, step, float(gain), out)
    spectrum = scipy.fft.fft(windows, overwrite_x=True)
    return np.concatenate([spectrum[..., -USED // 2 :], spectrum[..., 1 : USED // 2 + 1]], axis=2)


@kernel
def _cut(
    samples: ComplexArray,
    start: int,
    step: float,
    gain: float,
    windows: ComplexArray,
) -> None:
    """One antenna's FFT windows, each rolled so that starting early does not tilt its phases.

    With `n` the windows' indices from `start`, and `x = gain * samples[start + n]`, they are
    `np.roll((x - x.mean()) * np.exp(1j * step * n), -BACKOFF, axis=1)`, scaled for the FFT.
    """
    first = SHORT_SAMPLES + CYCLIC_PREFIX - BACKOFF
    real = imaginary = simd.floats(0.0)
    for symbol in range(len(windows)):
        for n in range(0, FFT_SIZE, LANES):
            x, y = simd.load(samples, start + first + symbol * SYMBOL_SAMPLES + n, LANES)
            real, imaginary = real + x * gain, imaginary + y * gain
    lanes, mean = np.empty(LANES, np.complex64), 0j
    simd.store(lanes, 0, LANES, (real, imaginary))
    for lane in range(LANES):
        mean += lanes[lane] * (1 / windows.size)

    within = np.empty(FFT_SIZE, np.complex64)
    for n in range(FFT_SIZE):
        within[n] = phasor(step * n) * (1 / (FFT_SIZE * CELL_AMPLITUDE))
    turn = complex(math.cos(step * first), math.sin(step * first))
    stride = complex(math.cos(step * SYMBOL_SAMPLES), math.sin(step * SYMBOL_SAMPLES))
    for symbol in range(len(windows)):
        for n in range(BACKOFF - LANES, FFT_SIZE, LANES):
            source = max(n, 0)
            count = min(n + LANES, FFT_SIZE) - source
            x, y = simd.load(samples, start + first + symbol * SYMBOL_SAMPLES + source, count)
            c, d = simd.load(within, source, count)
            x, y = times(x * gain - mean.real, y * gain - mean.imag, c, d)
            place = symbol * FFT_SIZE + (source - BACKOFF) % FFT_SIZE
            simd.store(windows, place, count, times(x, y, turn.real, turn.imag))
        turn *= stride
