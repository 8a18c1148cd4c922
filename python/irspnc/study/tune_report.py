"""What `tune` leaves on disk: the best pattern, every measurement, and a plot."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from irspnc.files.patterns import pattern_suffix, to_hex
from irspnc.files.phases import write_phases
from irspnc.files.text import write_csv
from irspnc.hardware.tuning import Tuning
from irspnc.model.surface import state_numbers
from irspnc.study.plots import draw_pattern, save_picture


def save_tuning(tuning: Tuning, out: Path, inputs: list[Path]) -> list[Path]:
    """Write the three files into a folder, and give their paths."""
    report, states = tuning.report(), state_numbers(np.array(tuning.tuner.patterns), 2**tuning.bits)
    suffix = pattern_suffix(states.shape[1], tuning.bits)
    best, table, picture = (out / n for n in (f"best{suffix}", "measurements.csv", "tune.png"))
    written = [f"0x{to_hex(s)}" if suffix == ".hex" else " ".join(map(str, s)) for s in states]
    rows = zip(range(1, len(states) + 1), report["powers_db"].round(4), written, strict=True)
    write_csv(table, [("measurement", "power_db", "states"), *rows], inputs=inputs)
    write_phases(best, report["phases"], inputs=inputs)

    figure, powers = Figure(figsize=(10, 3.6), layout="constrained"), report["powers_db"]
    curve, board = figure.subplots(1, 2, width_ratios=(3, 2))
    numbers = range(1, len(powers) + 1)
    kept = np.minimum if tuning.settings.minimize else np.maximum
    curve.plot(numbers, powers, ".", label="measured")
    curve.step(numbers, kept.accumulate(powers), where="post", label="best so far")
    if report["gain_db"] is not None:
        curve.axhline(report["random_db"], color="grey", linestyle=":", label="random, mean")
        curve.set_title(f"{report['gain_db']:+.1f} dB over random patterns")
    curve.set(xlabel="Measurement", ylabel="Power (dB)")
    curve.grid(alpha=0.3)
    curve.legend()
    draw_pattern(board, report["phases"].reshape(tuning.shape), 2**tuning.bits)
    board.set_title("The best pattern, from the front")
    save_picture(figure, picture)
    return [best, table, picture]
