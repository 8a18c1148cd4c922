"""Our mapping of bits to symbols, for GNU Radio's own blocks."""

from __future__ import annotations

from typing import Any

from irspnc.model.modulation import constellation


def psk_constellation(modulation: str = "bpsk") -> Any:
    """A `digital.constellation` that maps bits as our blocks do: 0 is positive.

    GNU Radio's `constellation_bpsk` and `constellation_qpsk` have every bit the other way round.
    """
    from gnuradio import digital  # slow to load, and needed by nothing else

    points = constellation(modulation).tolist()
    return digital.constellation_calcdist(points, [], len(points), 1).base()
