"""How many dB of the weaker source's SNR trained phases lose to those from the true channel.

    ./run python benchmarks/link_training.py

The training bursts cross the impaired air and the real receiver, and one in ten is lost.
"""

import cmath
import math

import numpy as np

from irspnc.model import Design
from irspnc.study.packets import PacketStudy, weaker_snr_db
from irspnc.world.scene import Scene

LOST = 0.1
USUAL, POOR = Scene().on_state, cmath.rect(10 ** (-5 / 20), math.radians(92))
CASES = [  # elements, bits, the second state of a one-bit element, SNR in dB, fades
    (32, 0, USUAL, -10, 50),
    (32, 0, USUAL, -20, 20),
    (256, 1, USUAL, -10, 10),
    (256, 1, USUAL, -25, 5),
    (256, 1, POOR, -10, 5),
]


def main():
    print("elements  states           SNR (dB)  fades  patterns  mean loss (dB)  worst  gain (dB)")
    for elements, bits, on_state, snr, fades in CASES:
        study = PacketStudy(elements, Design(objective="xor", bits=bits), Scene(on_state=on_state))
        losses, counts, gains = [], [], []
        for fade in range(fades):
            air = study.draw_air(snr, fade)
            trained, patterns = study.train(air, LOST)
            random = np.random.default_rng(fade).uniform(0, 2 * np.pi, elements)
            levels = []
            for phases in (study.true_phases(air), trained, random):
                study.set_surface(air, phases)
                levels.append(weaker_snr_db(air))
            losses.append(levels[0] - levels[1])
            gains.append(levels[1] - levels[2])
            counts.append(patterns)
        second = f"{np.degrees(np.angle(on_state)):.0f} deg, {20 * np.log10(abs(on_state)):.0f} dB"
        print(
            f"{elements:8}  {second if bits else 'continuous':15}  {snr:8}  {fades:5}"
            f"  {np.mean(counts):8.0f}  {np.mean(losses):14.2f}  {max(losses):5.2f}"
            f"  {np.mean(gains):9.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
