"""The options that describe a `Scenario`: one value each for `simulate`, lists for `sweep`."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irspnc import choices
from irspnc.cli import _options
from irspnc.cli._output import note
from irspnc.errors import InputError
from irspnc.limits import MAX_SWEEP_POINTS

if TYPE_CHECKING:
    from irspnc.model import Scenario

_Choice, _INT, _FLOAT = click.Choice, click.INT, click.FLOAT

# name, type, default, placeholder, help
_SETTINGS: list[tuple[str, click.ParamType, object, str | None, str]] = [
    ("snr", _FLOAT, -20, "DB", "P / sigma^2 on the relay's links."),
    ("destination-snr", _FLOAT, None, "DB", "On the other links: as --snr, or 40 with --channel."),
    ("elements", _INT, 32, "M", "Elements of each surface."),
    (
        "phases",
        click.STRING,
        "optimal",
        "NAME|FILE",
        "optimal, quantized, random, none, or a table.",
    ),
    ("solver", _Choice(choices.SOLVERS), "fast", None, "sdp is the paper's Algorithms 1 and 2."),
    ("objective", _Choice(choices.OBJECTIVES), "mse", None, "What the phases minimise."),
    ("bits", _INT, 0, "B", "Search the 2^B states of each element; 0 is continuous."),
    (
        "detector",
        _Choice(choices.DETECTORS),
        "sum-difference",
        None,
        "How the relay finds the XOR.",
    ),
    ("modulation", _Choice(choices.MODULATIONS), "bpsk", None, "Of every link."),
    (
        "topology",
        _Choice(choices.TOPOLOGIES),
        "butterfly",
        None,
        "Two-way nodes know their own bits.",
    ),
    ("scheme", _Choice(choices.SCHEMES), "pnc", None, "Routing is the four-slot baseline."),
    ("broadcast", _Choice(choices.BROADCASTS), "mrt", None, "mrt is the paper's ideal beam."),
    ("panels", _INT, 1, "N", "Surfaces on each helped link, optimised jointly."),
    ("antennas", _INT, 2, "N", "Of the relay, 1 to 8."),
    ("rician", _FLOAT, 0, "K", "Line-of-sight over scattered power; 0 is Rayleigh."),
    ("element-loss", _FLOAT, 0, "DB", "An element's loss at its worst phase; 14 is typical."),
    ("csi-error", _FLOAT, None, "DB", "Power of the relay's estimation error, such as -10."),
    ("doppler", _FLOAT, 0, "RATE", "Doppler shift times symbol time; 0 is independent fades."),
    ("latency", _INT, 0, "FADES", "Age of the channel that the controller solves for."),
    ("coherence", _INT, 1000, "L", "Symbols in each fade."),
    ("seed", _INT, 0, "N", "Fixes every draw."),
]
_NAMES = [name.replace("-", "_") for name, *_ in _SETTINGS]


class ListOf(click.ParamType):
    """Values with commas between them. A number may be a range, FIRST:LAST:STEP."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self._item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, list):
            return value
        texts = [part.strip() for part in str(value).split(",")]
        if self._item in (_INT, _FLOAT):
            texts = [number for text in texts for number in self._expand(text, param, ctx)]
        return list(dict.fromkeys(self._item.convert(text, param, ctx) for text in texts))

    def _expand(
        self, text: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> list[str]:
        if ":" not in text:
            return [text]
        try:  # decimals, so that 0:0.3:0.1 ends at 0.3
            first, last, step = map(
                Decimal, (text if text.count(":") > 1 else text + ":1").split(":")
            )
            steps = math.floor((last - first) / step)
        except (ValueError, ArithmeticError, InvalidOperation):
            steps = -1
        if steps < 0:
            self.fail(
                f"{text!r} is not a range: write FIRST:LAST:STEP, as in -25:-15:1.", param, ctx
            )
        if steps >= MAX_SWEEP_POINTS:
            self.fail(f"{text!r} has more than {MAX_SWEEP_POINTS} values.", param, ctx)
        return [format(first + n * step, "f") for n in range(steps + 1)]


def scenario_options(*, lists: bool = False) -> Callable[[Any], Any]:
    """Adds every setting of a scenario to a command."""
    options = []
    for name, kind, default, placeholder, text in _SETTINGS:
        shown = placeholder or f"[{'|'.join(getattr(kind, 'choices', ()))}]"
        option = _options.option(
            f"--{name}",
            type=ListOf(kind) if lists else kind,
            default=default if default is None else str(default),
            metavar=shown,
            help=text,
        )
        options.append(option)
    return _options.together(
        *options,
        _options.option(
            "--surfaces",
            default="relay",
            metavar="LINKS",
            help="Which links have a surface: any of relay,side,broadcast.",
        ),
        click.option(
            "--gain",
            "gains",
            multiple=True,
            metavar="PATH=DB",
            help=f"The gain of one of {', '.join(choices.PATHS)}, panel1... Repeat it for more.",
        ),
        click.option(
            "--channel",
            type=click.Path(path_type=Path),
            metavar="FILE",
            help="The relay's channels from a .mat or .npz file, in place of random draws.",
        ),
        _options.channel_names,
        _options.phase_unit,
    )


def input_files(options: dict[str, Any]) -> list[Path]:
    """The files that these options read, which no output may replace."""
    phases = options["phases"] if isinstance(options["phases"], list) else [options["phases"]]
    tables = [Path(name) for name in phases if name not in choices.PHASES]
    return [*tables, *filter(None, [options["channel"]])]


def _gains(texts: tuple[str, ...]) -> dict[str, float]:
    gains = {}
    for text in itertools.chain.from_iterable(text.split(",") for text in texts):
        path, _, decibels = text.partition("=")
        try:
            gains[path.strip()] = float(decibels)
        except ValueError:
            raise InputError(
                f"--gain {text!r} is not PATH=DB: write it like s1-relay=-10"
            ) from None
    return gains


def _given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def scenarios(options: dict[str, Any]) -> list[Scenario]:
    """Every mix of the options' values, each checked. The SNR varies fastest."""
    from irspnc.files.settings import phase_settings
    from irspnc.model import Scenario

    values = {n: options[n] if isinstance(options[n], list) else [options[n]] for n in _NAMES}
    values["snr"] = values.pop("snr")
    if (count := math.prod(map(len, values.values()))) > MAX_SWEEP_POINTS:
        raise InputError(f"{count} points pass the limit of {MAX_SWEEP_POINTS}: split the sweep")
    shared = {"surfaces": options["surfaces"], "gains": _gains(options["gains"])}
    warning = None
    if options["channel"]:
        from irspnc.files.channels import read_channels, snr_warning

        channels = shared["channels"] = read_channels(options["channel"], options["channel_names"])
        for name in ("elements", "antennas"):
            if _given(name) and values[name] != [getattr(channels, name)]:
                found = f"{options['channel']} has {getattr(channels, name)} {name}"
                raise InputError(f"{found}: leave out --{name}")
            values[name] = [getattr(channels, name)]
        warning = snr_warning(channels, max(values["snr"]))
    mixes, read = [], functools.cache(phase_settings)
    for mix in itertools.product(*values.values()):
        settings = dict(zip(values, mix, strict=True))
        phases = read(
            settings.pop("phases"), settings["elements"] * settings["panels"], options["phase_unit"]
        )
        mixes.append(Scenario(**settings, **shared, **phases))
    if warning:
        note(f"irspnc: {warning}")
    return mixes
