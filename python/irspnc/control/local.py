"""A controller process on a free loopback port, shared by all who want one at the same time."""

from __future__ import annotations

import contextlib
import json
import threading
from collections.abc import Iterator

from irspnc.control.process import Child
from irspnc.control.sockets import FREE_PORT

_START_SECONDS = 300.0  # the first start compiles the solver

_lock = threading.Lock()


class LocalController(Child):
    """A running `irspnc controller` or `irspnc link_controller`, and its address."""

    shared: LocalController | None = None

    def __init__(self, command: str = "controller") -> None:
        super().__init__([command, "--bind", FREE_PORT, "--json"])
        self.users = 0
        self._address = ""
        self._reading = threading.Lock()

    @property
    def address(self) -> str:
        """Where it listens. Waits until it does."""
        with self._reading:
            if not self._address:
                self._address = json.loads(self.read_line(_START_SECONDS))["address"]
        return self._address

    def close(self) -> None:
        """End it at once: it has nothing to save."""
        self.stop(grace=0)


@contextlib.contextmanager
def local_controller() -> Iterator[LocalController]:
    """The shared controller: started for its first user, and stopped when the last one leaves."""
    with _lock:
        controller = LocalController.shared
        if controller is None or controller.ending():
            controller = LocalController.shared = LocalController()
        controller.users += 1
    try:
        yield controller
    finally:
        with _lock:
            controller.users -= 1
            if not controller.users:
                controller.close()
