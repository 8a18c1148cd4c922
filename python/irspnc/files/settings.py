"""Scenario settings that may name a file, as the command line and the blocks take them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from irspnc import plugins
from irspnc.choices import BUILT_IN_CHANNELS, PHASES
from irspnc.errors import require_choice
from irspnc.files.channels import read_channels
from irspnc.files.phases import read_phases
from irspnc.model.arrays import FloatArray
from irspnc.model.cascade import Cascade


def phase_settings(
    phases: str | os.PathLike[str] | FloatArray, elements: int, unit: str | None = None
) -> dict[str, Any]:
    """The settings for a way of choosing phases, for radians, or for a table of `elements`."""
    if not isinstance(phases, str | os.PathLike):
        return {"phase_table": phases}
    if phases in PHASES or not (Path(phases).suffix or Path(phases).is_file()):
        require_choice("phases", phases, PHASES)
        return {"phases": phases}
    return {"phase_table": read_phases(phases, elements=elements, unit=unit)}


def channel_setting(
    channels: Any, names: str | None = None, folder: Path = Path()
) -> Cascade | str | None:
    """The `channels` of a Scenario, from a file's name, a user's model, or nothing."""
    if isinstance(channels, Cascade):
        return channels
    if channels in (None, "", BUILT_IN_CHANNELS):
        return None
    if callable(channels) or plugins.is_reference(channels):
        return plugins.resolve("channel model", channels, folder=folder)
    return read_channels(folder / Path(channels).expanduser(), names)
