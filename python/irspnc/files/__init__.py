"""Reading and writing what users keep on disk.

The library's names are imported on first use, so that the light modules here (atomic writes,
text) cost a command nothing at start-up.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from irspnc.files.channels import read_channels
    from irspnc.files.phases import read_phases, write_phases

_HOMES = {"read_channels": "channels", "read_phases": "phases", "write_phases": "phases"}

__all__ = ["read_channels", "read_phases", "write_phases"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
