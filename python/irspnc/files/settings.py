"""Scenario settings that may name a file, as the command line and the blocks take them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from irspnc.choices import PHASES
from irspnc.errors import require_choice
from irspnc.files.phases import read_phases
from irspnc.model.arrays import FloatArray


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
