"""Runs the virtual testbed in both topologies and alignments, without faults and with them.

Each run trains the emulated board, carries two files and records the relay.
The files are compared byte for byte, and each recording is validated and decoded again.
"""

import argparse
import itertools
import json
import random
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import sigmf

from irspnc.files.recording import read_recording
from irspnc.hardware.replay import replay

FAULTS = {
    "none": [],
    "radio": ["--inject=overflow,late,underflow"],
    "restarts": ["--inject=overflow,late,underflow,kill-relay,kill-controller"],
}
FILES = {"a.bin": random.Random(1).randbytes(300_000), "b.bin": random.Random(2).randbytes(240_000)}
HEADER = (
    "| topology | alignment | faults | whole | gain dB | patterns | kbit/s | resent "
    "| late/under/over | restarts | live | missing | extra | air s | CPU s |"
)


def irspnc(folder, *arguments):
    command = [sys.executable, "-m", "irspnc", *arguments, "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)}\n{done.stderr}")
    return json.loads(done.stdout)


def cpu_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def unexplained_in(recording, underflows):
    """The annotated bursts that are not decoded, though no earlier burst lies over them.

    After `underflows`, which cut a source off, it is enough that a burst is found as damaged.
    """
    bursts, count = list(replay(read_recording(recording))), 0
    for note in json.loads(recording.read_text())["annotations"]:
        start = note["core:sample_start"]
        found = any((h.frame or underflows) and abs(h.position - start) < 16 for h in bursts)
        covered = any(16 <= start - h.position < (h.samples or 0) for h in bursts)
        count += not found and not covered
    return count


def run(folder, options):
    """One row of the table, and whether everything arrived and was decoded again."""
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
    before = cpu_seconds()
    files = ["--send", *FILES, "--out=out", "--record=relay"]
    report = irspnc(folder, "testbed", "--virtual", *files, *options)
    seconds = cpu_seconds() - before
    whole = all(
        (folder / "out" / side / name).read_bytes() == content
        for side in ("d1", "d2")
        for name, content in FILES.items()
    )
    live = missing = found = unexplained = 0
    for recording in folder.glob("*.sigmf-meta"):
        sigmf.fromfile(str(recording)).validate()
        offline = irspnc(folder, "decode", recording.name)
        live += offline["annotated"]
        missing += len(offline["missing"])
        found += len(offline["packets"])
        if offline["missing"]:
            unexplained += unexplained_in(recording, report["underflows"])
    row = [
        "yes" if whole else "NO",
        report["surface"]["gain_db"],
        report["surface"]["patterns"],
        round(report["goodput_bps"] / 1000),
        report["retransmissions"],
        "{late}/{underflows}/{overflows}".format(**report),
        sum(report["restarts"].values()),
        live,
        missing,
        found - live + missing,
        round(report["nodes"]["source1"]["running_seconds"]),
        round(seconds),
    ]
    return row, whole and not unexplained


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    chosen = parser.parse_args().faults
    print(HEADER, "|---" * (HEADER.count("|") - 1) + "|", sep="\n")
    cases = itertools.product(chosen, ("butterfly", "two-way"), ("reference", "beacon"))
    good = True
    for seed, (faults, topology, alignment) in enumerate(cases):
        options = [f"--topology={topology}", f"--alignment={alignment}", f"--seed={seed}"]
        with tempfile.TemporaryDirectory() as folder:
            row, passed = run(Path(folder), options + FAULTS[faults])
        print("|", " | ".join(map(str, [topology, alignment, faults, *row])), "|", flush=True)
        good &= passed
    sys.exit(not good)


if __name__ == "__main__":
    main()
