"""IEEE 802.11n's LDPC codes, and a layered belief-propagation decoder that stops early.

A message fills blocks of one size, whatever its length. Each block is sent parity first, and the
zeros that fill the last are left out. A codeword padded with zeros is therefore the codeword of the
message padded with zeros, so packets of unequal length XOR.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np

from irspnc.kernels import simd
from irspnc.kernels.jit import inline, kernel
from irspnc.kernels.simd import LANES, Vector
from irspnc.model.arrays import ByteArray, FloatArray, IntArray
from irspnc.waveform.ldpc_tables import LIFTING, PROTOTYPES

ITERATIONS = 100
LLR_LIMIT = 30.0
"""No bit from the channel counts as surer, so that the checks can overrule a wild one."""

_COLUMNS = 24
_KNOWN = 1e4  # the LLR of a zero that is not sent
_SIGN = 0x80000000
_REACH = 5.8  # of the quartic that corrects the min-sum rule


class Code:
    """A quasi-cyclic code with 802.11n's dual-diagonal parity, from its prototype matrix."""

    def __init__(self, prototype: str, lifting: int) -> None:
        entries = [-1 if entry == "-" else int(entry) for entry in prototype.split()]
        self.shifts: IntArray = np.reshape(entries, (-1, _COLUMNS))
        self.lifting, self.length = lifting, _COLUMNS * lifting
        self.parity_bits = len(self.shifts) * lifting
        self.data_bits = self.length - self.parity_bits
        rows, columns = np.nonzero(self.shifts >= 0)
        self._edges = np.stack([columns, self.shifts[rows, columns]])
        self._layers = np.searchsorted(rows, np.arange(len(self.shifts) + 1))

    def parity(self, data: ByteArray) -> ByteArray:
        """From (blocks, data bits) to (blocks, parity bits)."""
        size, width = self.lifting, _COLUMNS - len(self.shifts)
        twice = np.tile(data.reshape(len(data), width, size), 2)
        sums = np.zeros((len(self.shifts), len(data), size), np.uint8)
        for row, column in np.argwhere(self.shifts[:, :width] >= 0).tolist():
            shift = self.shifts[row, column]
            sums[row] ^= twice[:, column, shift : shift + size]
        # In the sum of all the rows, every parity column cancels but the first.
        first = np.bitwise_xor.reduce(sums)
        for row in np.flatnonzero(self.shifts[:, width] >= 0):
            sums[row] ^= np.roll(first, -self.shifts[row, width], axis=1)
        return np.hstack([first, *np.bitwise_xor.accumulate(sums[:-1])])

    def correct(self, llrs: FloatArray, iterations: int = ITERATIONS) -> int:
        """Turn one block's LLRs, contiguous float32 with the data first, into its posterior ones.

        Gives the iterations after which every check held, or -1 if they never did.
        """
        return _propagate(llrs, self._edges, self._layers, self.lifting, iterations)

    def coded_bits(self, size: int) -> int:
        """Length of the codeword of `size` bytes."""
        return 8 * size + -(-8 * size // self.data_bits) * self.parity_bits

    def encode(self, data: bytes) -> ByteArray:
        """The codeword's bits, one to a byte. Each byte of `data` goes in from its top bit."""
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        blocks = np.pad(bits, (0, -bits.size % self.data_bits)).reshape(-1, self.data_bits)
        return np.hstack([self.parity(blocks), blocks]).ravel()[: self.coded_bits(len(data))]

    def decode(self, llrs: FloatArray) -> bytes:
        """The bytes, from one log-likelihood ratio for each coded bit: positive means 0.

        A packet needs all of its blocks, so once two have failed the rest are left as they came.
        """
        count = -(-llrs.size // self.length)
        sent = np.full(count * self.length, _KNOWN, np.float32)
        np.clip(llrs, -LLR_LIMIT, LLR_LIMIT, out=sent[: llrs.size])
        sent[np.isnan(sent)] = 0
        blocks = np.roll(sent.reshape(count, self.length), self.data_bits, axis=1)
        lost = 0
        for block in blocks:
            # One block may fail its checks by its parity alone, and still have its data right.
            lost += self.correct(block) < 0
            if lost > 1:
                break
        bits = (blocks[:, : self.data_bits] < 0).ravel()
        return np.packbits(bits[: llrs.size - count * self.parity_bits]).tobytes()


@functools.cache
def of_rate(rate: Fraction) -> Code:
    """The standard's code of 1944 bits at this rate."""
    return Code(PROTOTYPES[rate], LIFTING)


@inline
def _correction(x: Vector) -> Vector:
    """Nearly log(1 + exp(-x)), for x from 0 up."""
    left = simd.maximum(_REACH - x, 0.0)
    square = left * left
    return square * square * (math.log(2) / _REACH**4)


@inline
def _box_plus(a: Vector, b: Vector) -> Vector:
    """The LLR of the XOR of two bits, to within 0.03."""
    x, y = simd.absolute(a), simd.absolute(b)
    size = simd.minimum(x, y) + (_correction(x + y) - _correction(simd.absolute(x - y)))
    return simd.from_bits(simd.bits_of(size) ^ ((simd.bits_of(a) ^ simd.bits_of(b)) & _SIGN))


@inline
def _checks_hold(beliefs: FloatArray, places: IntArray, layers: IntArray, lifting: int) -> bool:
    for layer in range(len(layers) - 1):
        for lane in range(0, lifting, LANES):
            odd = simd.words(0)
            for edge in range(layers[layer], layers[layer + 1]):
                belief = simd.load(beliefs, places[edge] + lane, lifting - lane)
                odd ^= simd.mask_to_words(belief < 0.0)
            if simd.any_lane(simd.to_floats(odd) > 0.0):
                return False
    return True


@kernel
def _propagate(
    llrs: FloatArray, edges: IntArray, layers: IntArray, lifting: int, iterations: int
) -> int:
    """In each iteration, for each check in turn, with `bits` the places of the ones in its row.

        extrinsic = llrs[bits] - messages[check]
        messages[check] = [reduce(box_plus, np.delete(extrinsic, i)) for i in range(len(bits))]
        llrs[bits] = extrinsic + messages[check]

    The checks of one row of the prototype share no bit, so they go side by side in the lanes. Each
    column of it is kept several times in a row, which makes a cyclic shift a plain load.
    """
    stride, width = 4 * lifting, -(-lifting // LANES) * LANES
    beliefs = np.zeros(_COLUMNS * stride, np.float32)
    for column in range(_COLUMNS):
        for n in range(lifting):
            place = column * stride + lifting + n
            beliefs[place] = beliefs[place + lifting] = llrs[column * lifting + n]
    places = edges[0] * stride + lifting + edges[1]
    messages = np.zeros(len(places) * width, np.float32)
    extrinsic = np.empty(_COLUMNS * LANES, np.float32)
    before = np.empty_like(extrinsic)  # the box-plus of those before each
    done = 0
    while not _checks_hold(beliefs, places, layers, lifting):
        if done == iterations:
            done = -1
            break
        done += 1
        for layer in range(len(layers) - 1):
            first, degree = layers[layer], layers[layer + 1] - layers[layer]
            for lane in range(0, lifting, LANES):
                count, running = lifting - lane, simd.floats(_KNOWN)
                for i in range(degree):
                    own = simd.load(beliefs, places[first + i] + lane, count)
                    own -= simd.load(messages, (first + i) * width + lane, LANES)
                    simd.store(extrinsic, i * LANES, LANES, own)
                    simd.store(before, i * LANES, LANES, running)
                    running = _box_plus(running, own)
                running = simd.floats(_KNOWN)
                for i in range(degree - 1, -1, -1):
                    own = simd.load(extrinsic, i * LANES, LANES)
                    message = _box_plus(simd.load(before, i * LANES, LANES), running)
                    running = _box_plus(running, own)
                    simd.store(messages, (first + i) * width + lane, LANES, message)
                    for copy in range(-1, 2):
                        place = places[first + i] + lane + copy * lifting
                        simd.store(beliefs, place, count, own + message)
    for column in range(_COLUMNS):
        for n in range(lifting):
            llrs[column * lifting + n] = beliefs[column * stride + lifting + n]
    return done
