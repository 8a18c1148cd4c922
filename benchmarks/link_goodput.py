"""Two-way goodput of PNC over that of routing, in air time with every overhead.

    ./run python benchmarks/link_goodput.py

Both run `irspnc link`: the same flowgraph, waveform, channel and training.
"""

import json
import subprocess
import sys


def goodput(scheme, size):
    options = ["--topology", "two-way", "--scheme", scheme, "--snr", "10", "--bytes", str(size)]
    command = [sys.executable, "-m", "irspnc", "link", *options, "--json"]
    return json.loads(subprocess.check_output(command))["goodput_bps"]


def main():
    print("bytes each way  PNC (kbit/s)  routing (kbit/s)  ratio")
    for size in (20_000, 100_000, 1_000_000):
        coded, routed = goodput("pnc", size), goodput("routing", size)
        print(f"{size:14}  {coded / 1e3:12.1f}  {routed / 1e3:16.1f}  {coded / routed:5.2f}")


if __name__ == "__main__":
    main()
