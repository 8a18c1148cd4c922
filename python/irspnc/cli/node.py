"""`irspnc node`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from irspnc.cli import _options, _output, _testbed
from irspnc.errors import InputError

_ROLES = ("source1", "source2", "relay", "destination1", "destination2", "controller")
_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("role", type=click.Choice(_ROLES), metavar="ROLE")
@click.option("--config", type=_PATH, required=True, metavar="FILE", help="The testbed file.")
@_testbed.overrides
@click.option("--send", type=_PATH, metavar="FILE", help="A source's file; by default, test data.")
@click.option("--out", type=_PATH, metavar="DIR", help="A destination writes DIR/d1 or DIR/d2.")
@_testbed.record
@click.option("--loopback", is_flag=True, help="Only send beacons to this radio, and time them.")
@_options.as_json
def command(
    role: str,
    config: Path,
    overrides: tuple[str, ...],
    send: Path | None,
    out: Path | None,
    record: str | None,
    loopback: bool,
    as_json: bool,
) -> None:
    """Run one radio of a testbed, or its controller.

    ROLE is source1, source2, relay, destination1, destination2 or controller. Start them in any
    order, on any hosts: nothing is sent until all are there.

    \b
    Examples:
      irspnc node source1 --config testbed.toml --send photo.jpg
      irspnc node relay --config testbed.toml --loopback
    """
    from irspnc.files.testbed import read_testbed

    testbed = read_testbed(config, overrides)
    files = {"send": send, "out": out, "record": Path(record) if record else None}
    if role == "controller" and (loopback or any(files.values())):
        raise InputError("the controller has no radio and no files: give those options to a node")
    if loopback and any(files.values()):
        raise InputError("--loopback only sends beacons: leave out --send, --out and --record")

    result: dict[str, Any]
    with _output.stdout_to_stderr():
        if role == "controller":
            from irspnc.radio.controller import run_controller

            result = run_controller(testbed)
        else:
            testbed.require_radio(role)
            from irspnc.flowgraphs.node import NodeFlowgraph

            result = NodeFlowgraph(testbed, role, loopback=loopback, **files).run_to_end()

    if as_json:
        _output.print_json(result)
    elif role == "controller":
        _testbed.print_report(result)
    elif loopback:
        click.echo(
            "{role} heard {heard} of {sent} beacons at an SNR of {snr_db} dB, with peaks at "
            "{peak_dbfs} dBFS".format(**result)
        )
        click.echo(f'under [nodes.{role}], set tx_delay = "{result["tx_delay"] * 1e6:.1f} us"')
    else:
        click.echo(
            "{role}: {late} late, {underflows} underflows, {overflows} overflows".format(**result)
        )
