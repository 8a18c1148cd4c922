"""Packet error rates on air that is harder than the default, at the relay and at a destination.

    ./run python benchmarks/link_hard_air.py [PACKETS [MODULATION CODE [SNR]]]

Packets have 1500 bytes, and each meets new Rayleigh paths with no surface. The noise is set so that
the weaker sender has the SNR, summed over the antennas, on average through its burst.
"""

import sys
from dataclasses import dataclass, field

import numpy as np

from irspnc.model import Scenario
from irspnc.model.paths import paths_of
from irspnc.study.packets import both_sending
from irspnc.waveform import Frame, Impairments, Node, Packet, Receiver, relay_burst
from irspnc.waveform.layout import in_slot
from irspnc.world.air import FadingAir
from irspnc.world.scene import Scene


@dataclass(frozen=True)
class Case:
    """What differs from the default air."""

    impairments: dict = field(default_factory=dict)
    doppler: float = 0.0
    spread: float = Scene().delay_spread
    sources: tuple = Scene().sources


CASES = {
    "still": Case(),
    "18 Hz, flat": Case(doppler=18e-6, spread=0),
    "18 Hz, multipath": Case(doppler=18e-6),
    "tone at -5 dB": Case({"tone_db": -5}),
    "tone at 0 dB": Case({"tone_db": 0}),
    **{
        f"gain step of {step:+} dB": Case({"gain_step_db": step, "overdrive_db": -10})
        for step in (-10, -6, 3, 6, 10)
    },
    "IQ 0.5 dB, 3 degrees": Case({"iq_gain_db": 0.5, "iq_phase_deg": 3}),
    **{
        f"rank one, {delay:+} samples": Case(
            {"antenna_correlation": 1}, spread=0, sources=(Node(0.001), Node(-0.001, delay))
        )
        for delay in range(-4, 5)
    },
}


def error_rate(case, broadcast, packets, modulation, code, snr):
    antennas, senders = (1, [Scene().destinations[0]]) if broadcast else (2, case.sources)
    paths = paths_of(Scenario(doppler=case.doppler).for_samples(), "hard", antennas, 2, 0)
    rng, receiver, lost = np.random.default_rng(0), Receiver(antennas), 0
    for n in range(packets):
        pair = [Packet(source, n, rng.bytes(1500)) for source in (1, 2)]
        sent = Frame.of(pair[0]) ^ Frame.of(pair[1])
        if broadcast:
            slot = in_slot(relay_burst(sent, modulation, code=code))
        else:
            slot = both_sending(pair, modulation, code)
        air = FadingAir(
            paths, case.spread, 0, senders, None, Impairments(**case.impairments), f"{n}", n
        )
        taps = air.taps[None]
        if case.doppler:  # a dry run shows the paths that the burst will meet
            air.propagate(slot)
            taps = air.taps_at(np.arange(slot.shape[1]))
            air.seek(0)
        gains = (np.abs(taps) ** 2).sum(axis=(1, 2)).mean(axis=0)
        if not broadcast:  # the stronger source turns its power down to the weaker's
            slot *= np.sqrt(gains.min() / gains)[:, None]
        air.set_snr(snr - 10 * np.log10(gains.mean() if broadcast else gains.min()))
        found = receiver.feed(air.propagate(slot)) + receiver.restart(0)
        lost += all(heard.frame != sent for heard in found)
    return lost / packets


def main(packets=200, modulation="qpsk", code="convolutional", snr=20):
    print("air                       relay  destination")
    for name, case in CASES.items():
        settings = int(packets), modulation, code, float(snr)
        relay = error_rate(case, False, *settings)
        other = "" if name.startswith("rank") else f"{error_rate(case, True, *settings):11.3f}"
        print(f"{name:24} {relay:6.3f}  {other}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
