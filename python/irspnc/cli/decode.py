"""`irspnc decode`."""

from __future__ import annotations

import collections
from pathlib import Path
from typing import Any

import click

from irspnc.cli import _options, _output
from irspnc.errors import require_count


@click.command()
@click.argument("path", type=_options.PATH, metavar="RECORDING")
@click.option("--type", "datatype", type=click.Choice(("cf32", "ci16")), help="Of a raw file.")
@click.option("--rate", metavar="HZ", help="A raw file's sample rate, as 1e6 or 1M.")
@_options.shared("antennas detector json", detector="ml")
def command(
    path: Path, datatype: str | None, rate: str | None, antennas: int, detector: str, as_json: bool
) -> None:
    """Decode a recording of the relay's antennas, as SigMF or raw samples.

    Lists the sources' data bursts, and compares them with those that the relay decoded as it
    recorded.

    \b
    Examples:
      irspnc decode relay.sigmf-meta
      irspnc decode capture.dat --type ci16 --rate 1M --antennas 1
    """
    from irspnc.files.recording import MAX_CHANNELS, read_recording
    from irspnc.files.testbed_syntax import quantity
    from irspnc.hardware.replay import describe, replay
    from irspnc.link.roles import is_uplink_data

    require_count("--antennas, which a raw file interleaves,", antennas, 1, MAX_CHANNELS)
    hertz = None if rate is None else quantity("Hz", 1, 1e10)("--rate", rate)
    recording = read_recording(path, datatype=datatype, rate=hertz, channels=antennas)
    packets: list[dict[str, Any]] = []
    damaged = 0
    with _output.stdout_to_stderr(), _output.progress_bar(recording.samples, "samples") as bar:
        for heard in filter(is_uplink_data, replay(recording, detector, bar.update)):
            if heard.frame is None:
                damaged += 1
                continue
            packets.append(
                {
                    "seconds": heard.position / recording.sample_rate,
                    "packet": describe(heard.frame),
                    "snr_db": [arrival and round(arrival.snr_db, 1) for arrival in heard.arrivals],
                    "frame": heard.frame.to_bytes().hex(),
                }
            )
    decoded = collections.Counter(packet["packet"] for packet in packets)
    missing = collections.Counter(recording.packets) - decoded
    live = len(recording.packets)

    if as_json:
        facts = {"damaged": damaged, "annotated": live, "missing": list(missing.elements())}
        _output.print_json({"packets": packets, **facts})
        return
    rows = [
        [
            *p["packet"].split(),
            f"{p['seconds']:.6f}",
            *("-" if s is None else s for s in p["snr_db"]),
        ]
        for p in packets
    ]
    if rows:
        _output.print_table(["packets", "CRC-32", "seconds", "S1 dB", "S2 dB"], rows, left=2)
    click.echo(f"{len(packets)} data bursts decoded, {damaged} damaged")
    if live:
        click.echo(
            f"{live - missing.total()} of the {live} that the relay decoded live are among them"
        )
