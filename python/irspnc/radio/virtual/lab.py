"""Everything that stands in for a testbed's hardware: the air, its radios and the board."""

from __future__ import annotations

import contextlib
import json
import os
import socket
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irspnc.control.boards import OpenSourceRIS
from irspnc.control.boards.emulator import EmulatedBoard
from irspnc.files.testbed import ROLES, Testbed
from irspnc.radio.controller import make_board
from irspnc.radio.virtual.air import Air
from irspnc.radio.virtual.build import plugin_folder
from irspnc.radio.virtual.scene import Scene

FREQUENCY = 5.53e9
"""For a testbed file that sets none."""

# The worst case: both sources as far from each other as the limit allows, and one from the relay.
_CLOCK_ERRORS = (1.0, -1.0, -1.0, 1.0, 0.4)
_DELAYS = (0.0, 1.4, 0.0, 0.7, 2.3)


@dataclass(frozen=True)
class Lab:
    """A node runs here when it is given `overrides` for its testbed file, and `environment`."""

    air: Air
    overrides: list[str]
    environment: dict[str, str]


def _free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def virtual_lab(testbed: Testbed) -> Iterator[Lab]:
    """Set up the stand-ins for this testbed's radios and board, and remove them afterwards."""
    board, plugins = make_board(testbed), plugin_folder()
    virtual, radio = testbed.virtual, testbed.radio
    with contextlib.ExitStack() as stack:
        # In memory where there is such a folder, so that no disk holds up the air.
        memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="irspnc-", dir=memory))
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
        if board is None or testbed.surface.driver == "simulated":
            scene = Scene(testbed, *((board.elements, board.bits) if board else (0, 1)))
            air.set_paths(scene.taps(np.zeros(scene.uplink.elements, np.uint8)))
            settings["surface.port"] = str(air.path)
        else:
            scene = Scene(testbed, OpenSourceRIS.elements, OpenSourceRIS.bits)
            emulated = EmulatedBoard(lambda states: air.set_paths(scene.taps(states)))
            settings["surface.port"] = stack.enter_context(emulated).port
        overrides = [f"{key}={json.dumps(value)}" for key, value in settings.items()]
        yield Lab(air, overrides, {"SOAPY_SDR_PLUGIN_PATH": str(plugins)})
