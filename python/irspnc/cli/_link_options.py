"""Options that `link` and `per` share, and the scene that they describe."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from irspnc import choices
from irspnc.cli import _options
from irspnc.cli._options import option

if TYPE_CHECKING:
    from irspnc.waveform.scene import Scene


class _Pair(click.ParamType):
    name = "pair"

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[float, float]:
        try:
            first, second = map(float, value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not two numbers: give one for each source, like 0,1.5.")
        return first, second


def _pair(name: str, metavar: str, text: str) -> Any:
    return click.option(name, type=_Pair(), metavar=metavar, help=text)


waveform = _options.together(
    option("--modulation", type=click.Choice(choices.MODULATIONS), default="qpsk"),
    option(
        "--detector",
        type=click.Choice(choices.DETECTORS),
        default="ml",
        help="How the relay finds the XOR.",
    ),
    option("--packet-bytes", type=int, default=1500, metavar="N", help="Payload of a burst."),
)

scene = _options.together(
    _pair(
        "--cfo", "F1,F2", "The sources' frequency offsets, in subcarriers.  [default: 0.03,-0.02]"
    ),
    _pair("--delay", "D1,D2", "Their delays, in samples.  [default: 0,3.4]"),
    _pair("--drift", "P1,P2", "Their clocks' errors, in ppm.  [default: 5,-8]"),
    click.option(
        "--delay-spread",
        type=float,
        metavar="SAMPLES",
        help="RMS spread of the multipath.  [default: 0.7]",
    ),
    click.option(
        "--phase-noise",
        type=float,
        metavar="DEGREES",
        help="RMS step of each oscillator in one symbol.  [default: 1]",
    ),
    click.option("--ideal", is_flag=True, help="No impairments but those given, and flat fading."),
)


def take_scene(options: dict[str, Any]) -> Scene:
    """The scene that these options describe. They are taken out of the dict."""
    from irspnc.waveform.scene import IDEAL_SCENE, Scene

    base = IDEAL_SCENE if options.pop("ideal") else Scene()
    names = {"cfo": "cfo", "delay": "delay", "drift": "drift_ppm", "delay_spread": "delay_spread"}
    given = {field: options.pop(name) for name, field in names.items()}
    if (degrees := options.pop("phase_noise")) is not None:
        given["impairments"] = dataclasses.replace(base.impairments, phase_noise_deg=degrees)
    return dataclasses.replace(base, **{k: v for k, v in given.items() if v is not None})


def objective_for(detector: str) -> str:
    """Linear detectors need the sources' channels far apart; `ml` only needs them strong."""
    return "xor" if detector == "ml" else "mse"
