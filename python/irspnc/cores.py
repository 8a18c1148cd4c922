"""How much of the machine this process may use."""

from __future__ import annotations

import os


def usable_cores() -> int:
    """The cores that the process is allowed, which a batch system may hold below the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
