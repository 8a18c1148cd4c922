"""Say what is installed, and how to mend what is not."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import click

from irspnc.cli import _options
from irspnc.cli._output import print_json

_COLOURS = {"ok": "green", "note": "yellow", "problem": "red"}


@click.command("doctor")
@click.option(
    "--serial",
    "serial_ports",
    type=click.Path(path_type=Path, readable=False),
    multiple=True,
    metavar="PORT",
    help="A surface board's port to check.  [default: every USB serial port]",
)
@_options.as_json
def command(serial_ports: tuple[Path, ...], as_json: bool) -> None:
    """Check the install, and print the fix for what is wrong.

    It changes nothing. The exit status is 1 if there is a problem; a note is not one.

    \b
    Example:
      irspnc doctor --serial /dev/ttyUSB0
    """
    from irspnc.cli._checks import run_checks

    checks = []
    for check in run_checks(serial_ports):
        checks.append(check)
        if not as_json:
            status = click.style(f"{check.status:8}", fg=_COLOURS[check.status])
            click.echo(f"{status} {check.name}: {check.detail}")
            if check.fix:
                click.echo(f"{'':8} fix: {check.fix}")
    healthy = all(check.status != "problem" for check in checks)
    if as_json:
        print_json({"ok": healthy, "checks": [dataclasses.asdict(check) for check in checks]})
    raise click.exceptions.Exit(0 if healthy else 1)
