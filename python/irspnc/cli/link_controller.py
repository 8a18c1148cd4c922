"""`irspnc link_controller`."""

from __future__ import annotations

from pathlib import Path

import click

from irspnc.cli import _options, _output
from irspnc.cli.controller import announce, listening


@click.command("link_controller")
@_options.shared("bind", bind="tcp://127.0.0.1:0")
@_options.shared("solver", lists=True)
@_options.shared("keys json")
def command(bind: str, solver: list[str], keys: Path | None, as_json: bool) -> None:
    """Run a packet link's controller alone, for a flowgraph started elsewhere.

    It prints its address when it is ready, and serves one link at a time until Ctrl-C. A link can
    use a solver of your own only if --solver names it here too.

    \b
    Example:
      irspnc link_controller --bind 5775
      irspnc link --controller 5775
    """
    from irspnc.control.lockstep import serve_links

    with listening(bind, keys, solver) as server:
        announce(server.address, server.address, as_json)
        with _output.stdout_to_stderr():
            serve_links(server)
