"""`irspnc link_controller`: the process that a Link Control block starts for itself."""

from __future__ import annotations

import click


@click.command(hidden=True)
def command() -> None:
    """Control one packet link, on a free loopback port that is printed first.

    \b
    Example:
      irspnc link_controller
    """
    import signal

    import zmq

    from irspnc.control.link_controller import LinkController
    from irspnc.control.sockets import FREE_PORT, bind

    with zmq.Context() as context:
        context.setsockopt(zmq.SNDHWM, 0)  # a ROUTER drops what does not fit
        socket, address = bind(context, zmq.ROUTER, FREE_PORT)
        with socket:
            click.echo(address)
            LinkController(socket).run()
            signal.pause()  # its last message must leave, and the flowgraph will end this process
