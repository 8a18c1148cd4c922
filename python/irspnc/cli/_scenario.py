"""The options that describe a `Scenario`: one value each, or lists for `sweep`."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from irspnc import choices
from irspnc.cli import _options
from irspnc.cli._output import note
from irspnc.errors import InputError
from irspnc.limits import MAX_SWEEP_POINTS

if TYPE_CHECKING:
    from irspnc.model import Scenario

_SWEPT = """snr destination-snr elements phases solver objective bits detector modulation topology
    scheme broadcast panels antennas rician element-loss csi-error doppler latency coherence seed"""
_NAMES = _SWEPT.replace("-", "_").split()


def scenario_options(*, lists: bool = False) -> Callable[[Any], Any]:
    """Adds every setting of a scenario to a command."""
    others = _options.shared("channel-names surfaces gain phase-unit")
    return _options.together(_options.shared(f"{_SWEPT} channel", lists=lists), others)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def input_files(options: dict[str, Any]) -> list[Path]:
    """The files that these options read, which no output may replace."""
    names = [*_listed(options["phases"]), *_listed(options["channel"])]
    return [Path(name) for name in names if name and name not in choices.PHASES]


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


def scenarios(options: dict[str, Any]) -> list[Scenario]:
    """Every mix of the values of those settings that a command has. The SNR varies fastest."""
    from irspnc.files.channels import snr_warning
    from irspnc.files.settings import channel_setting, phase_settings
    from irspnc.model import Cascade, Scenario

    values = {name: _listed(options[name]) for name in _NAMES if name in options}
    values["channels"] = [
        channel_setting(text, options["channel_names"]) for text in _listed(options["channel"])
    ]
    values["snr"] = values.pop("snr")
    if (count := math.prod(map(len, values.values()))) > MAX_SWEEP_POINTS:
        raise InputError(f"{count} points pass the limit of {MAX_SWEEP_POINTS}: split the sweep")
    shared = {
        "surfaces": options.get("surfaces", "relay"),
        "gains": _gains(options.get("gains", ())),
    }
    mixes, read = [], functools.cache(phase_settings)
    for mix in itertools.product(*values.values()):
        settings = dict(zip(values, mix, strict=True))
        for name in ("elements", "antennas") if isinstance(settings["channels"], Cascade) else ():
            found = getattr(settings["channels"], name)
            if _options.given(name) and settings[name] != found:
                raise InputError(f"the channel file has {found} {name}: leave out --{name}")
            settings[name] = found
        size = settings["elements"] * settings.get("panels", 1)
        phases = read(settings.pop("phases"), size, options.get("phase_unit"))
        mixes.append(Scenario(**settings, **shared, **phases))
    for channels in values["channels"]:
        if warning := snr_warning(channels, max(values["snr"])):
            note(f"irspnc: {warning}")
    return mixes
