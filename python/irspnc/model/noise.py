"""Counter-based random numbers: sample n of a stream is a function of its key and of n alone.

Any stretch can therefore be made on its own, and a seed gives the same run however the work is cut
into chunks or spread over workers. Nothing is pooled or reused. The generator is Threefry-2x32 with
13 rounds (Salmon, Moraes, Dror and Shaw, "Parallel Random Numbers: As Easy as 1, 2, 3").
"""

from __future__ import annotations

import hashlib

import numpy as np

from irspnc.kernels import simd, simd_math, wide
from irspnc.kernels.jit import inline, kernel
from irspnc.kernels.simd import LANES, Pair, Vector
from irspnc.model.arrays import ByteArray, ComplexArray, IntArray


class Stream:
    """The random sequence with this seed and name. Other seeds and names are independent of it.

    >>> stream = Stream(1, "thermal noise")
    >>> bool((stream.normal(0, 100)[40:] == stream.normal(40, 60)).all())
    True
    """

    def __init__(self, seed: int, name: str) -> None:
        digest = hashlib.blake2b(f"{int(seed)}/{name}".encode(), digest_size=8).digest()
        self.key = int.from_bytes(digest, "little", signed=True)

    def normal(self, start: int, count: int) -> ComplexArray:
        """Samples `start` to `start + count` of CN(0, 1), as complex64. `start` may be negative."""
        out = np.empty(count, np.complex64)
        fill_normal(self.key, start, out)
        return out

    def symbols(self, start: int, count: int, bits_per_symbol: int = 1) -> ByteArray:
        """Uniform symbols of one or two bits, one to a byte."""
        out = np.empty(count, np.uint8)
        fill_symbols(self.key, start, bits_per_symbol, out)
        return out


@inline
def _round(a: Vector, b: Vector, turn: int) -> tuple[Vector, Vector]:
    a += b
    return a, ((b << turn) | (b >> (32 - turn))) ^ a


@inline
def threefry(key: int, counter: int) -> tuple[Vector, Vector]:
    """The two random words of each of the 16 counters from `counter` on."""
    return _threefry(key, counter, simd.count_from(counter), simd.words(counter >> 32))


@inline
def _threefry(key: int, counter: int, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    k0, k1 = key & 0xFFFFFFFF, (key >> 32) & 0xFFFFFFFF
    k2 = k0 ^ k1 ^ 0x1BD11BDA
    if counter & 0xFFFFFFFF > 2**32 - wide.LANES:
        high += (low >> 31) ^ 1  # the lanes whose low word has wrapped
    a, b = _round(low + k0, high + k1, 13)
    a, b = _round(a, b, 15)
    a, b = _round(a, b, 26)
    a, b = _round(a, b, 6)
    a, b = _round(a + k1, b + (k2 + 1), 17)
    a, b = _round(a, b, 29)
    a, b = _round(a, b, 16)
    a, b = _round(a, b, 24)
    a, b = _round(a + k2, b + (k0 + 2), 13)
    a, b = _round(a, b, 15)
    a, b = _round(a, b, 26)
    a, b = _round(a, b, 6)
    return _round(a + k0, b + (k1 + 3), 17)


@inline
def box_muller(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """CN(0, 1) from two words. The radius gets 40 bits, so each axis reaches 7.5 sigma."""
    uniform = simd.to_floats(first) * 2.0**-32 + (
        simd.signed_to_floats(second & 0xFF) * 2.0**-40 + 2.0**-41
    )
    return simd_math.point_on_circle(second, simd.sqrt(simd.absolute(simd_math.log(uniform))))


# From counter to sample is one long chain of dependent steps, too long for the CPU to overlap with
# the next. So the words of a strip are made first, and stay in the first-level cache until used.
STRIP = 1024


@inline
def word_strip() -> IntArray:
    """Room for `put_words`, and for a last vector that reaches past the end."""
    return np.empty(2 * STRIP + wide.LANES, np.uint32)


@inline
def put_words(key: int, start: int, strip: IntArray, i: int) -> None:
    """Make the words of a `wide` vector of samples from i on, in a strip from sample `start`."""
    counter = start + i
    first, second = _threefry(key, counter, wide.count_from(counter), wide.words(counter >> 32))
    simd.store(strip, i, wide.LANES, first)
    simd.store(strip, STRIP + i, wide.LANES, second)


@inline
def normal_at(strip: IntArray, i: int) -> Pair:
    """A `wide` vector of a strip's CN(0, 1) samples, from its sample i on."""
    return box_muller(wide.load(strip, i, wide.LANES), wide.load(strip, STRIP + i, wide.LANES))


@kernel
def fill_normal(key: int, start: int, out: ComplexArray) -> None:
    """Write CN(0, 1) samples from number `start` on into `out`, which is complex64."""
    strip = word_strip()
    for begin in range(0, out.size, STRIP):
        size = min(STRIP, out.size - begin)
        for i in range(0, size, wide.LANES):
            put_words(key, start + begin, strip, i)
        for i in range(0, size, wide.LANES):
            simd.store(out, begin + i, size - i, normal_at(strip, i))


@kernel
def fill_symbols(key: int, start: int, bits_per_symbol: int, out: ByteArray) -> None:
    """Write uniform symbols of one or two bits, from number `start` on, into `out`."""
    # Sixteen counters make a page of 256 symbols: each lane's first word holds sixteen of them.
    mask = (1 << bits_per_symbol) - 1
    page = np.empty(LANES * LANES, np.uint8)
    for begin in range(-(start % page.size), out.size, page.size):
        word, _ = threefry(key, (start + begin) // LANES)
        whole = begin >= 0 and begin + page.size <= out.size
        for row in range(LANES):
            symbols = (word >> (2 * row)) & mask
            if whole:
                simd.store(out, begin + row * LANES, LANES, symbols)
            else:
                simd.store(page, row * LANES, LANES, symbols)
        if not whole:
            for i in range(max(0, -begin), min(page.size, out.size - begin)):
                out[begin + i] = page[i]
