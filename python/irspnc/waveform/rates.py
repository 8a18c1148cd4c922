"""The modulations and codes of a burst's body, and the SNR that each useful pair needs."""

from __future__ import annotations

from fractions import Fraction

from irspnc.errors import require_choice

# A header names each by its place in these tables, so new ones go at the end.
BITS_PER_CELL = {"bpsk": 1, "qpsk": 2, "16qam": 4}
CODE_RATES = {
    "convolutional": Fraction(1, 2),
    "ldpc": Fraction(1, 2),
    "ldpc-2/3": Fraction(2, 3),
    "ldpc-3/4": Fraction(3, 4),
    "ldpc-5/6": Fraction(5, 6),
}
MODULATIONS = tuple(BITS_PER_CELL)
"""Of packets. The symbol-level model, and a user's detector, know only the first two."""
CODES = tuple(CODE_RATES)


def bits_per_cell(modulation: str) -> int:
    """Coded bits in one cell: 1, 2 or 4."""
    require_choice("modulation", modulation, MODULATIONS)
    return BITS_PER_CELL[modulation]


def code_rate(code: str) -> Fraction:
    """Bits of data for each coded bit."""
    require_choice("code", code, CODES)
    return CODE_RATES[code]
