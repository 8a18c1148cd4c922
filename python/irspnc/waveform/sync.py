"""Finds bursts in samples, and cuts them into OFDM symbols. Nothing here depends on their level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from irspnc.jit import fast_kernel, inline, kernel
from irspnc.model import simd
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.simd import LANES, Vector
from irspnc.waveform import layout
from irspnc.waveform.layout import (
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
_SPAN = FFT_SIZE + 2 * REACH
_ZOOM = 16
_COMB = (np.arange(-2 * _ZOOM, 2 * _ZOOM + 1)[:, None] + _ZOOM * layout.SHORT_TONES.ravel()) % (
    _ZOOM * FFT_SIZE
)
_LONG_TONES = np.exp(2j * np.pi * np.outer(layout.FREQUENCIES, np.arange(FFT_SIZE)))
_TEMPLATES = (
    scipy.fft.fft(layout.LONG_CELLS @ _LONG_TONES / (USED * FFT_SIZE) ** 0.5, _SPAN)
    .conj()
    .astype(np.complex64)
)
_LONG_SPANS = (
    SHORT_SAMPLES + CYCLIC_PREFIX - REACH + SYMBOL_SAMPLES * np.arange(LONG_SYMBOLS)[:, None]
) + np.arange(_SPAN)


@dataclass(frozen=True)
class Lock:
    """A burst as its preamble shows it. Positions are in samples; `cfo` in subcarrier spacings."""

    start: int
    delays: FloatArray  # of each stream, after `start`
    cfo: float
    level: float  # RMS of the samples
    from_relay: bool


def phasors(angles: FloatArray) -> ComplexArray:
    """exp(j angles) as complex64, several times quicker than by `np.exp`."""
    single = angles.astype(np.float32, copy=False)
    result = np.empty(single.shape, np.complex64)
    result.real, result.imag = np.cos(single), np.sin(single)
    return result


def peak(values: FloatArray) -> float:
    """Where a sampled curve is highest, between the samples, by a parabola through the top three."""
    top = int(values.argmax())
    if not 0 < top < len(values) - 1:
        return top
    before, middle, after = values[top - 1 : top + 2].tolist()
    bend = 2 * middle - before - after
    return top + (0.5 * (after - before) / bend if bend > 0 else 0.0)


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
                x, y = np.complex128(now[n]), np.complex128(before[n])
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
    head = samples[:, rough : rough + LOCK_SAMPLES].astype(np.complex128)
    head -= head.mean(axis=1, keepdims=True)
    level = float(np.linalg.norm(head)) / head.size**0.5
    if level == 0:
        return None
    head = (head / level).astype(np.complex64)
    spectrum = power(scipy.fft.fft(head[:, :SHORT_SAMPLES], _ZOOM * FFT_SIZE)).sum(axis=0)
    cfo = peak(spectrum[_COMB].sum(axis=1)) / _ZOOM - 2
    spans = (head * phasors(np.arange(LOCK_SAMPLES) * (-2 * np.pi * cfo / FFT_SIZE)))[
        :, _LONG_SPANS
    ]

    matched = scipy.fft.ifft(scipy.fft.fft(spans)[:, None] * _TEMPLATES)[..., :_LAGS]
    profile = power(matched).sum(axis=0).reshape(2, 2, 2, _LAGS).sum(axis=2)
    running = np.zeros((2, _SPAN + 1))
    running[:, 1:] = power(spans).sum(axis=0).reshape(2, 2, _SPAN).sum(axis=1).cumsum(axis=1)
    energy = running[:, FFT_SIZE:] - running[:, :-FFT_SIZE]
    share = profile / (energy + 1e-3 * energy.max())  # (sources or relay, stream, lag)
    gathered = sum(share[..., tap : _LAGS - _TAPS + 1 + tap] for tap in range(_TAPS))
    scores, centres = np.max(gathered, axis=2), np.argmax(gathered, axis=2) + _TAPS // 2
    family, leader = divmod(int(scores.argmax()), 2)
    if not scores[family, leader] > _MATCHES:
        return None

    delays = np.empty(2)
    for stream in (0, 1):
        apart = abs(centres[family, stream] - centres[family, leader])
        trusted = stream if scores[family, stream] > _MATCHES and apart <= CYCLIC_PREFIX else leader
        centre = centres[family, trusted]
        lags = np.arange(max(0, centre - _TAPS), min(_LAGS, centre + _TAPS + 1))
        weights = np.maximum(share[family, trusted, lags] - 1.5 / FFT_SIZE, 0)
        delays[stream] = weights @ lags / weights.sum() - REACH
    middle = round(delays.mean())
    return Lock(rough + middle, delays - middle, cfo, level, bool(family))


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
    within = phasors(step * np.arange(FFT_SIZE)) / np.float32(FFT_SIZE * layout.CELL_AMPLITUDE)
    for row, out in zip(samples, windows, strict=True):
        _cut(row, start, step, float(gain), within, out)
    spectrum = scipy.fft.fft(windows, overwrite_x=True)
    return np.concatenate([spectrum[..., -USED // 2 :], spectrum[..., 1 : USED // 2 + 1]], axis=2)


@kernel
def _cut(
    samples: ComplexArray,
    start: int,
    step: float,
    gain: float,
    within: ComplexArray,
    windows: ComplexArray,
) -> None:
    """One antenna's FFT windows, each rolled so that starting early does not tilt its phases."""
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


@inline
def times(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    """(a + jb)(c + jd), in a kernel."""
    return a * c - b * d, a * d + b * c


def power(values: ComplexArray) -> FloatArray:
    """|values|^2."""
    return values.real**2 + values.imag**2
