"""Paths as people type them into files and options."""

from __future__ import annotations

import os
from pathlib import Path


def typed_path(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """A path that counts from `folder`, and may have either slash or start with a tilde."""
    return folder / Path(os.fspath(name).replace("\\", "/")).expanduser()
