"""Samples like a Wi-Fi packet's, for the simulated air to interfere with.

Wi-Fi shares our subcarriers and the period of our short preamble, so it is what a receiver most
easily mistakes for a burst.
"""

from __future__ import annotations

import numpy as np

from irspnc.model.arrays import ComplexArray
from irspnc.waveform.layout import CYCLIC_PREFIX, FFT_SIZE, SUBCARRIERS, USED

# 802.11a's training fields, from the lowest subcarrier up.
_SHORT = "+-+--+--++++"
_LONG = "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"


def _symbols(grid: ComplexArray) -> ComplexArray:
    spectrum = np.zeros((len(grid), FFT_SIZE), complex)
    spectrum[:, SUBCARRIERS] = grid / np.linalg.norm(grid, axis=1, keepdims=True)
    return np.fft.ifft(spectrum, norm="forward")


def wifi_packet(rng: np.random.Generator, symbols: int) -> ComplexArray:
    """802.11a's preamble, then this many symbols of random QPSK, at unit power."""
    training = np.zeros((2, USED), complex)
    training[0, SUBCARRIERS % 4 == 0] = [1 + 1j if sign == "+" else -1 - 1j for sign in _SHORT]
    training[1] = [1 if sign == "+" else -1 for sign in _LONG]
    preamble = np.tile(_symbols(training), 3)[:, FFT_SIZE // 2 :]
    data = _symbols(1j ** rng.integers(4, size=(symbols, USED)))
    return np.concatenate([preamble, np.hstack([data[:, -CYCLIC_PREFIX:], data])], axis=None)
