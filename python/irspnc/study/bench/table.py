"""The comparisons that `irspnc bench` makes, and their targets."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from irspnc.model import Fading, Scenario, reflection
from irspnc.optimize import choose_phases
from irspnc.study.bench import receiver
from irspnc.study.bench.harness import Comparison, Contender, within
from irspnc.study.bench.ours import LONG_FADE


def _problem(folder: Path, elements: int, fades: int) -> dict[str, str]:
    """Rayleigh channels in a file, at the SNR that -20 dB is to 32 elements, with their optima."""
    scenario = Scenario(-20 - 20 * math.log10(elements / 32), elements=elements)
    channels, noise_power = Fading(scenario).draw(0, fades).true, scenario.noise_power()
    effective = channels.effective(reflection(choose_phases(channels, noise_power)))
    path = folder / f"{fades} fades of {elements}.npz"
    paths = {"direct": channels.direct, "reflected": channels.reflected, "effective": effective}
    np.savez(path, noise_power=noise_power, **paths)
    return {"problem": str(path)}


def _symbol_rows(folder: Path, size: int) -> list[Comparison]:
    fixed = _problem(folder, 32, 1)
    long_fades = {**fixed, "fades": 1000 * (size + 1), "coherence": LONG_FADE}
    butterfly = Contender("gr-irspnc", "ours:flowgraph", long_fades)
    stock = Contender("stock C++ blocks", "stock:butterfly", {**fixed, "symbols": 3_000_000 * size})
    engine = Contender("gr-irspnc", "ours:sweep_engine", {**fixed, "fades": 1200 * size})
    sionna = Contender("Sionna", "peers:sionna", {**fixed, "symbols": 2**23 * size}, "sionna")
    noise = Contender("its noise alone", "ours:noise_alone", {"symbols": 2**26 * size})
    return [
        Comparison(
            "butterfly",
            "whole butterfly, with the controller",
            "symbols",
            butterfly,
            stock,
            "relay BER",
            within(0.1),
            10,
        ),
        Comparison(
            "limit",
            "whole butterfly",
            "symbols",
            butterfly,
            noise,
            "relay BER; noise power",
            lambda _, power: abs(power - 1) < 0.02,
        ),
        Comparison(
            "sweep",
            "sweep engine, sources to relay",
            "symbols",
            engine,
            sionna,
            "relay BER",
            within(0.05),
            15,
        ),
    ]


def _solver_rows(folder: Path, size: int) -> list[Comparison]:
    def fast(problem: dict[str, str], name: str = "gr-irspnc", **options: object) -> Contender:
        return Contender(name, "ours:solver", {**problem, **options})

    def no_worse(ours: float, peer: float) -> bool:
        return ours <= peer

    rows = []
    for elements, fades, target in ((32, 50, 30), (256, 20, 20)):
        problem = _problem(folder, elements, fades * size)
        peer = Contender("pymanopt, one start", "peers:pymanopt", problem, "pymanopt")
        work = f"fast solver, M = {elements}"
        rows.append(
            Comparison(
                f"solver-{elements}",
                work,
                "fades",
                fast(problem, repeats=50),
                peer,
                "MSE",
                no_worse,
                target,
            )
        )
    one, many = _problem(folder, 32, 1), _problem(folder, 32, 2000)
    sdp = Contender("sdp, the paper's", "ours:solver", {**one, "name": "sdp"}, slow=True)
    large = fast(_problem(folder, 4096, 20 * size), unit="elements")
    small = fast(_problem(folder, 256, 320 * size), "itself at M = 256", unit="elements")
    short = {**many, "fades": 10_000 * size, "coherence": 1000, "per_fade": True}
    through_zmq = Contender("gr-irspnc", "ours:flowgraph", short)
    bare = fast(many, "the bare solver", repeats=5 * size, answer="ber")
    return [
        *rows,
        Comparison(
            "sdp",
            "fast solver, M = 32",
            "fades",
            fast(one, repeats=1000),
            sdp,
            "MSE",
            within(0.05),
            1000,
        ),
        Comparison(
            "scaling", "fast solver, M = 4096", "elements", large, small, "MSE", within(0.15), 0.5
        ),
        Comparison(
            "short-fades",
            "1000-symbol fades, flowgraph and ZMQ",
            "fades",
            through_zmq,
            bare,
            "relay BER",
            within(0.05),
            0.5,
        ),
    ]


def comparisons(folder: Path, quick: bool) -> list[Comparison]:
    """Every row. `folder` takes the channels that the two sides of a row share."""
    size = 1 if quick else 4
    return [*_symbol_rows(folder, size), *_solver_rows(folder, size), receiver.comparison(quick)]
