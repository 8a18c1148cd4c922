"""How many dB the packet receiver needs beyond the genie's, at a packet error rate of 1e-2.

    ./run python benchmarks/link_receiver.py [PACKETS [ROW...]]

Every packet meets a new channel, with ideal phases on 32 elements and the default impairments.
"""

import sys

import numpy as np

from irspnc.model import Design
from irspnc.study.packets import PacketStudy

TARGET = 1e-2
CASES = [  # modulation, code, detector, packet bytes, and an SNR near TARGET to start from
    ("qpsk", "convolutional", "ml", 1500, -17),
    ("qpsk", "ldpc", "ml", 1500, -19),
    ("qpsk", "convolutional", "sum-difference", 1500, -17),
    ("bpsk", "convolutional", "ml", 1500, -22),
    ("bpsk", "convolutional", "ml", 100, -23),
    ("bpsk", "ldpc", "ml", 1500, -23),
    ("16qam", "ldpc-3/4", "ml", 1500, -8),
]


def crossing(snrs, rates, floor):
    """Where the curve falls through TARGET, by a straight line on a logarithmic axis."""
    after = next(index for index, rate in enumerate(rates) if rate < TARGET)
    pair = [after, after - 1]
    return np.interp(np.log(TARGET), np.log(np.maximum(rates, floor))[pair], np.array(snrs)[pair])


def main(packets=2000, *rows):
    print("modulation  code           detector        bytes  receiver (dB)  genie (dB)  gap (dB)")
    for modulation, code, detector, size, snr in [CASES[row] for row in rows] or CASES:
        design = Design(objective="xor" if detector == "ml" else "mse")
        settings = {"modulation": modulation, "code": code, "detector": detector}
        study = PacketStudy(32, design, packet_bytes=size, **settings)
        points = [study.count(snr, packets)]
        while min(points[0].rate, points[0].genie_rate) < TARGET:
            points.insert(0, study.count(points[0].snr - 1, packets))
        while max(points[-1].rate, points[-1].genie_rate) >= TARGET:
            points.append(study.count(points[-1].snr + 1, packets))
        snrs = [point.snr for point in points]
        real = crossing(snrs, [point.rate for point in points], 0.5 / packets)
        genie = crossing(snrs, [point.genie_rate for point in points], 0.5 / packets)
        print(
            f"{modulation:10}  {code:13}  {detector:14}  {size:5}  {real:13.2f}  {genie:10.2f}"
            f"  {real - genie:8.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
