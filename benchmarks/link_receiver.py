"""How many dB the packet receiver needs beyond the genie's, at a packet error rate of 1e-2.

    ./run python benchmarks/link_receiver.py [PACKETS]

Every packet meets a new channel, with ideal phases on 32 elements and the default impairments.
"""

import sys

import numpy as np

from irspnc.model import Design
from irspnc.study.packets import PacketStudy

TARGET = 1e-2
CASES = [  # modulation, detector, packet bytes, and an SNR at which both receivers are above TARGET
    ("qpsk", "ml", 1500, -18),
    ("bpsk", "ml", 1500, -22),
    ("qpsk", "sum-difference", 1500, -18),
    ("bpsk", "ml", 100, -23),
]


def crossing(snrs, rates, floor):
    """Where the curve falls through TARGET, by a straight line on a logarithmic axis."""
    after = next(index for index, rate in enumerate(rates) if rate < TARGET)
    if not after:
        sys.exit("the first point is already below the target: start from a lower SNR")
    pair = [after, after - 1]
    return np.interp(np.log(TARGET), np.log(np.maximum(rates, floor))[pair], np.array(snrs)[pair])


def main(packets=2000):
    print("modulation  detector        bytes  receiver (dB)  genie (dB)  gap (dB)")
    for modulation, detector, size, snr in CASES:
        design = Design(objective="xor" if detector == "ml" else "mse")
        study = PacketStudy(32, design, modulation=modulation, detector=detector, packet_bytes=size)
        points = [study.count(snr, packets)]
        while max(points[-1].rate, points[-1].genie_rate) >= TARGET:
            points.append(study.count(points[-1].snr + 1, packets))
        snrs = [point.snr for point in points]
        real = crossing(snrs, [point.rate for point in points], 0.5 / packets)
        genie = crossing(snrs, [point.genie_rate for point in points], 0.5 / packets)
        print(
            f"{modulation:10}  {detector:14}  {size:5}  {real:13.2f}  {genie:10.2f}"
            f"  {real - genie:8.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
