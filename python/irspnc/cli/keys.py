"""`irspnc keys`."""

from __future__ import annotations

from pathlib import Path

import click

from irspnc.cli import _options, _output


@click.command()
@click.argument("folder", type=click.Path(path_type=Path), metavar="DIR")
@_options.as_json
def command(folder: Path, as_json: bool) -> None:
    """Make the CURVE keys that the control plane needs to cross a network.

    The controller's host needs controller.key_secret and node.key. Every host that connects to it
    needs node.key_secret and controller.key.

    \b
    Example:
      irspnc keys keys
    """
    from irspnc.control.keys import make_keys

    paths = make_keys(folder)
    if as_json:
        _output.print_json({"keys": paths})
    else:
        click.echo("\n".join(map(str, paths)))
        _output.note(
            f"Copy {folder} to every host, and name it in the testbed file as control.keys."
        )
