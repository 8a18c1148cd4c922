"""Packets in, bursts of samples out."""

from __future__ import annotations

import functools

import numpy as np
import scipy.fft

from irspnc.errors import require_count
from irspnc.kernels.jit import kernel
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray, IntArray
from irspnc.waveform import coding, layout, qam
from irspnc.waveform.arithmetic import clip_peaks
from irspnc.waveform.frame import Format, Frame, Kind, Packet, pack_header
from irspnc.waveform.layout import BOOST, CYCLIC_PREFIX, FFT_SIZE, LONG_SYMBOLS, USED
from irspnc.waveform.rates import bits_per_cell

_AMPLITUDE = np.float32(layout.CELL_AMPLITUDE)


def source_burst(
    packet: Packet, modulation: str = "qpsk", code: str = "convolutional"
) -> ComplexArray:
    """A source's burst, (samples,) complex64, with an RMS of 0.2 and no peak above 0.7."""
    stream = packet.source - 1
    grid = _data_grid(Frame.of(packet), Format(modulation, code), stream)
    if stream:
        grid[layout.HEADER_SYMBOLS :] *= layout.BODY_ROTATION
    return _burst(grid, stream, from_relay=False)


def relay_burst(
    frame: Frame, modulation: str = "qpsk", antennas: int = 2, code: str = "convolutional"
) -> ComplexArray:
    """The relay's broadcast, (antennas, samples). Two antennas share the power of one source.

    With Alamouti's code over pairs of symbols, the first antenna sends (a, -b*) and the second
    (b, a*). A single antenna sends the first's part, so receivers need not know which it is.
    """
    require_count("the number of transmit antennas", antennas, 1, 2)
    data = _data_grid(frame, Format(modulation, code), stream=0)
    grids = np.empty((2, *data.shape), np.complex64)
    grids[0, ::2], grids[0, 1::2] = data[::2], -data[1::2].conj()
    grids[1, ::2], grids[1, 1::2] = data[1::2], data[::2].conj()
    bursts = [_burst(grids[stream], stream, from_relay=True) for stream in range(antennas)]
    samples = np.stack(bursts)
    samples.view(np.float32)[:] *= antennas**-0.5
    return samples


def beacon_burst(sequence: int, payload: bytes = b"", antennas: int = 2) -> ComplexArray:
    """A burst from which other nodes take the relay's time and frequency, (antennas, samples)."""
    return relay_burst(Frame.of(Packet(1, sequence, payload, Kind.BEACON)), "bpsk", antennas)


def _section(data: bytes, symbols: int, form: Format, stream: int, header: bool) -> ComplexArray:
    per_cell = bits_per_cell(form.modulation)
    count = symbols * layout.DATA_CELLS * per_cell
    bits = coding.encode(data, form.code) if data else np.empty(0, np.uint8)
    places, is_qam = layout.bit_places(form.modulation, header)[:count], form.modulation == "16qam"
    grid = np.zeros(symbols * USED * max(per_cell, 2), np.float32)
    _interleave(bits, layout.scrambler(stream), 1.0 if is_qam else per_cell**-0.5, places, grid)
    return (qam.modulate(grid) if is_qam else grid.view(np.complex64)).reshape(symbols, USED)


@kernel
def _interleave(
    bits: ByteArray, signs: FloatArray, level: float, places: IntArray, grid: FloatArray
) -> None:
    """`grid[places] = level * signs * (1 - 2 * bits)`, with zeros after the last bit."""
    levels = np.array([level, -level], np.float32)
    for i in range(len(places)):
        grid[np.uint64(places[i])] = signs[i] * levels[bits[i] if i < len(bits) else np.uint8(0)]


def _data_grid(frame: Frame, form: Format, stream: int) -> ComplexArray:
    """The header's and the body's cells, with the pilots' left empty."""
    longest = max(label.length for label in frame.labels)
    symbols = layout.body_symbols(longest, form.modulation, form.code)
    header = pack_header(frame.labels, form)
    return np.concatenate(
        [
            _section(header, layout.HEADER_SYMBOLS, Format("bpsk"), stream, header=True),
            _section(frame.body, symbols, form, stream, header=False),
        ]
    )


def _modulate(grid: ComplexArray, before: ComplexArray) -> ComplexArray:
    """The samples `before`, and then those of the grid's symbols."""
    spectrum, cells = np.zeros((len(grid), FFT_SIZE), np.complex64), grid * _AMPLITUDE
    spectrum[:, -USED // 2 :], spectrum[:, 1 : USED // 2 + 1] = np.hsplit(cells, 2)
    symbols = scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True)
    samples = np.empty(len(before) + len(grid) * layout.SYMBOL_SAMPLES, np.complex64)
    samples[: len(before)], rows = before, samples[len(before) :].reshape(len(grid), -1)
    rows[:, :CYCLIC_PREFIX], rows[:, CYCLIC_PREFIX:] = symbols[:, -CYCLIC_PREFIX:], symbols
    return samples


@functools.cache
def _preamble(stream: int, from_relay: bool) -> ComplexArray:
    grid = np.zeros((LONG_SYMBOLS, USED), np.complex64)
    own = slice(2 * stream, 2 * stream + 2)
    grid[own] = BOOST * layout.LONG_CELLS[int(from_relay), own]
    return _modulate(grid, layout.short_preamble(stream))


def _burst(grid: ComplexArray, stream: int, from_relay: bool) -> ComplexArray:
    places, signs = layout.pilots(stream)
    symbols = np.arange(len(grid))[:, None]
    grid[symbols, places[: len(grid)]] = BOOST * signs[symbols]
    samples = _modulate(grid, _preamble(stream, from_relay))
    # About one sample in 200,000 is cut back, which the code does not notice.
    clip_peaks(samples, layout.PEAK * (1 - 1e-6))
    return samples
