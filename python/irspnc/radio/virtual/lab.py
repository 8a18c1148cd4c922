"""Everything that stands in for a testbed's hardware: the air, its radios and the board."""

from __future__ import annotations

import contextlib
import json
import socket
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from irspnc.control.boards import OpenSourceRIS
from irspnc.control.boards.emulator import EmulatedBoard
from irspnc.errors import InputError
from irspnc.files.testbed import ROLES, Testbed
from irspnc.model.arrays import ByteArray
from irspnc.radio.controller import make_board
from irspnc.radio.virtual.air import RING, Air
from irspnc.radio.virtual.build import plugin_folder
from irspnc.radio.virtual.scene import Scene

FREQUENCY = 5.53e9
"""For a testbed file that sets none."""

# The worst case: source1 is as far from source2, and from the relay, as the limit allows.
_CLOCK_ERRORS = (1.0, -1.0, -1.0, 1.0, 0.4)
_BUFFER_SECONDS = 0.1  # how far behind a virtual receiver may be
_DELAYS = (0.0, 1.4, 0.0, 0.7, 2.3)


class Lab:
    """A node runs here when it is given `overrides` for its testbed file, and `environment`."""

    def __init__(self, testbed: Testbed, air: Air, environment: dict[str, str]) -> None:
        self.air, self.environment = air, environment
        self.overrides: list[str] = []
        self._testbed = testbed
        self._moves = 0
        self._states: ByteArray = np.zeros(OpenSourceRIS.elements, np.uint8)
        self._lock = threading.Lock()

    def emulate_board(self) -> EmulatedBoard:
        """A board that sets the air's surface."""
        self.move()
        return EmulatedBoard(self._show)

    def move(self) -> None:
        """Draw the paths through the emulated board anew, as if someone had moved it."""
        self._scene = Scene(self._testbed, OpenSourceRIS.elements, OpenSourceRIS.bits, self._moves)
        self._moves += 1
        self._show()

    def _show(self, states: ByteArray | None = None) -> None:
        with self._lock:  # the board has a thread of its own
            self._states = self._states if states is None else states
            self.air.set_paths(self._scene.taps(self._states))


def _free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def virtual_lab(testbed: Testbed) -> Iterator[Lab]:
    """Set up the stand-ins for this testbed's radios and board, and remove them afterwards."""
    virtual, radio = testbed.virtual, testbed.radio
    if radio.sample_rate * (2 * radio.lead + _BUFFER_SECONDS) > RING:
        most = RING / (2 * radio.lead + _BUFFER_SECONDS)
        raise InputError(
            f"the virtual air is too short: lower radio.sample_rate to {most / 1e6:.1f}M"
        )
    board, plugins = make_board(testbed), plugin_folder()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="irspnc-"))
        air = Air.create(
            Path(folder) / "air",
            rate=radio.sample_rate,
            speed=virtual.speed,
            slack=radio.lead / 6,
            latency=virtual.latency,
            seed=virtual.seed,
        )
        settings: dict[str, object] = {
            "radio.frequency": radio.frequency or FREQUENCY,
            "control.address": _free_address(),
        }
        cabled = testbed.alignment != "beacon"
        for role in testbed.roles:
            index = ROLES.index(role)
            settings[f"nodes.{role}.device"] = air.add_radio(
                index,
                clock_error=_CLOCK_ERRORS[index] * virtual.clock_error * 1e-6,
                delay=_DELAYS[index],
                reference=cabled,
                pps=cabled,
            )
        lab = Lab(testbed, air, {"SOAPY_SDR_PLUGIN_PATH": str(plugins)})
        if board is None or testbed.surface.driver == "simulated":
            scene = Scene(testbed, *((board.elements, board.bits) if board else (0, 1)))
            air.set_paths(scene.taps(np.zeros(scene.uplink.elements, np.uint8)))
            settings["surface.port"] = str(air.path)
        else:
            settings["surface.port"] = stack.enter_context(lab.emulate_board()).port
        lab.overrides = [f"{key}={json.dumps(value)}" for key, value in settings.items()]
        yield lab
