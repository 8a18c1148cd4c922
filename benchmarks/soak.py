"""Memory over a long run, and over tenfold fades.

Runs the real commands on loopback, and stops after its argument in seconds (600) and a minute.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time

import psutil

IRSPNC = [sys.executable, "-m", "irspnc"]


def peak_megabytes(*arguments: str) -> float:
    """The peak of a command's largest process."""
    with subprocess.Popen([*IRSPNC, *arguments], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"irspnc {' '.join(arguments)} failed")
    return usage.ru_maxrss * 1024 / 1e6


def soak(seconds: float) -> None:
    """Print what an endless lockstep run and its controller hold, ten times."""
    arguments = ["simulate", "--fades", str(10**11), "--surfaces", "relay,side,broadcast"]
    with subprocess.Popen([*IRSPNC, *arguments]) as process:
        try:
            for step in range(1, 11):
                time.sleep(seconds / 10)
                flowgraph = psutil.Process(process.pid)
                held = [
                    f"{p.memory_info().rss / 1e6:.0f} MB, {p.num_threads()} threads,"
                    f" {p.num_fds()} files"
                    for p in (flowgraph, *flowgraph.children())
                ]
                print(
                    f"{step * seconds / 10:4.0f} s  flowgraph {held[0]}; controller {held[1]}",
                    flush=True,
                )
        finally:
            process.terminate()


def main() -> None:
    """Both measurements."""
    for command in (["sweep", "--precision", "0"], ["simulate"]):
        peak_megabytes(*command, "--fades", "10")  # compiling takes memory of its own
        few, many = (peak_megabytes(*command, "--fades", fades) for fades in ("20000", "200000"))
        print(
            f"{command[0]}: {few:.0f} MB for 20,000 fades and {many:.0f} MB for 200,000", flush=True
        )
    soak(float(sys.argv[1]) if len(sys.argv) > 1 else 600)


if __name__ == "__main__":
    main()
