"""The SNR at which each scheme reaches an error rate.

Exact theory over 40,000 Rayleigh fades of 32 elements, interpolated between points 1 dB apart.
"""

from __future__ import annotations

from typing import Any

from irspnc.model import Scenario
from irspnc.study import Stopping, sweep
from irspnc.study.paper import crossing

XOR = {"objective": "xor", "detector": "ml"}
CASES: list[tuple[str, float, dict[str, Any]]] = [
    ("relay", 1e-2, {"phases": "none"}),
    ("relay", 1e-2, {"phases": "none", "detector": "ml"}),
    ("relay", 1e-2, {"phases": "random"}),
    ("relay", 1e-2, {"phases": "random", "detector": "ml"}),
    *(
        ("relay", ber, settings)
        for settings in ({"phases": "quantized"}, {"bits": 1, **XOR}, {"bits": 2, **XOR}, {}, XOR)
        for ber in (1e-2, 1e-4)
    ),
    ("d1", 1e-2, {}),
    ("d1", 1e-2, {"broadcast": "alamouti"}),
    ("d1", 1e-2, {"topology": "two-way"}),
    ("d1", 1e-2, {"surfaces": "relay,side"}),
    ("d1", 1e-2, {"surfaces": "relay,side,broadcast"}),
]


def snr_at(node: str, ber: float, settings: dict[str, Any]) -> float:
    """A rough crossing from a few fades, then an exact one from many."""
    snrs = range(-30, 21, 2)
    for fades in (1000, 40_000):
        points = sweep([Scenario(snr, coherence=1, **settings) for snr in snrs], Stopping(0, fades))
        found = crossing(dict(zip(snrs, points, strict=True)), node, ber)
        snrs = range(round(found) - 2, round(found) + 3)
    return found


if __name__ == "__main__":
    for case in CASES:
        print(
            f"{case[0]} reaches {case[1]:.0e} at {snr_at(*case):5.2f} dB with {case[2]}", flush=True
        )
