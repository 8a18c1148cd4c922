"""`irspnc controller`."""

from __future__ import annotations

from pathlib import Path

import click

from irspnc.cli import _options, _output


@click.command("controller")
@_options.option(
    "--bind",
    "address",
    default="tcp://127.0.0.1:5770",
    metavar="ADDRESS",
    help="Where to listen: an address or a port. Port 0 takes a free one.",
)
@_options.workers
@_options.keys
@_options.as_json
def command(address: str, workers: int | None, keys: Path | None, as_json: bool) -> None:
    """Run the controller alone, for a flowgraph started elsewhere.

    It prints its address when it is ready, and answers until Ctrl-C. Each request says how its
    phases are to be chosen, so one controller serves any number of flowgraphs.

    \b
    Example:
      irspnc controller --bind 5770
      irspnc simulate --controller tcp://127.0.0.1:5770
    """
    import zmq

    from irspnc.control.keys import as_controller
    from irspnc.control.protocol import VERSION
    from irspnc.control.sockets import bind

    with zmq.Context() as context, as_controller(context, keys) as secure:
        socket, address = bind(context, zmq.ROUTER, address, secure)
        with socket:
            from irspnc.control.controller import Controller

            controller = Controller(socket, workers)
            if as_json:
                _output.print_json({"address": address, "protocol": VERSION})
            else:
                click.echo(f"Listening on {address}")
            with _output.stdout_to_stderr():
                controller.serve()
