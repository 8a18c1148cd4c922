"""Runs one contender in a process of its own: a trial for each line read, a JSON line for each.

It is started by path and imports the standard library alone, so that it also runs in the peers'
environment, which does not have this package.
"""

from __future__ import annotations

import json
import os
import re
import resource
import runpy
import sys
from pathlib import Path


def _peak_megabytes() -> float:
    """Of this process and of its living children, such as a controller."""
    own = Path("/proc/self")
    if not own.exists():  # macOS, which counts bytes
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's ru_maxrss begins at the parent's size, so it would count the harness too.
    listed = own / "task" / str(os.getpid()) / "children"
    children = listed.read_text().split() if listed.exists() else []
    text = "".join((own.parent / name / "status").read_text() for name in ["self", *children])
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+)", text))) * 1024 / 1e6


def main(file: str, function: str, arguments: str) -> None:
    """Make the trial with `function(**arguments)` from `file`, and run it when asked."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    trial = runpy.run_path(file)[function](**json.loads(arguments))
    for _ in sys.stdin:
        figures = [*map(float, trial()), _peak_megabytes()]
        print(json.dumps(figures[:3]), file=replies, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
