"""Finds the block descriptions, flowgraphs, rooms and testbeds that come with the package."""

from __future__ import annotations

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["blocks", "grc", "rooms", "testbeds"]) -> Path:
    """The folder inside an installed package, or else at the top of the checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "data"
    return (installed if installed.is_dir() else package.parent.parent) / folder
