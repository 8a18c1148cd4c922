"""The testbed's control plane: nodes tell the controller their status, and it answers with a plan.

Every message holds the sender's whole state. None has to arrive, and either end may restart.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
from collections.abc import Iterator, Mapping
from typing import Any

import zmq

from irspnc.control import keys, sockets
from irspnc.control.protocol import Message, ProtocolError, decode, encode
from irspnc.errors import InputError
from irspnc.files.testbed import Testbed

ENDINGS = ("done", "failed")
SILENCE_SECONDS = 5.0
"""All radios stop sending when the controller or a node has not been heard for this long."""

_INTERNAL = ("acks", "slots", "surface", "settings", "probing", "busy", "life")
_FAREWELL_MS = 200
_log = logging.getLogger("irspnc")


def fingerprint(testbed: Testbed) -> str:
    """A digest of the settings on which all hosts' testbed files must agree."""
    radio, link = testbed.radio, testbed.link
    tuning = (radio.frequency, radio.sample_rate, radio.guard)
    shared = (testbed.topology, testbed.alignment, *tuning, link.modulation, link.packet_bytes)
    return hashlib.sha256(repr(shared).encode()).hexdigest()[:12]


def for_people(status: Mapping[str, Any]) -> dict[str, Any]:
    """A node's status, less what matters only to the protocol."""
    return {key: value for key, value in status.items() if key not in _INTERNAL}


class _End:
    _socket: sockets.Socket

    def _send(self, frames: list[bytes]) -> None:
        with contextlib.suppress(zmq.Again):
            self._socket.send_multipart(frames, zmq.NOBLOCK)

    def _receive(self, seconds: float, envelope: int) -> Iterator[tuple[bytes, Message]]:
        wait = round(1000 * seconds)
        for _ in range(2000):  # a flood must not keep the caller here for ever
            if not self._socket.poll(wait):
                return
            frames, wait = self._socket.recv_multipart(), 0
            try:
                yield frames[0], decode(frames[envelope:])
            except ProtocolError as error:
                _log.debug("ignored a control message: %s", error)


class Peer(_End):
    """A node's end, or that of someone who only watches. Nothing here blocks."""

    def __init__(self, testbed: Testbed) -> None:
        secure = keys.as_node(testbed.keys)
        if secure is None and not sockets.is_loopback(testbed.control.address):
            raise InputError(
                f"{testbed.path}: {testbed.control.address} is open to other hosts, which needs "
                "keys: make them with `irspnc keys DIR`, and set control.keys"
            )
        self._context: zmq.Context[sockets.Socket] = zmq.Context()
        self._socket = sockets.connect(self._context, zmq.DEALER, testbed.control.address, secure)

    def send(self, message: Message) -> None:
        self._send(encode(message))

    def receive(self, seconds: float = 0) -> list[Message]:
        """What has arrived, after waiting up to `seconds` for the first."""
        return [message for _, message in self._receive(seconds, envelope=0)]

    def close(self) -> None:
        self._context.destroy(linger=_FAREWELL_MS)


class Hub(_End):
    """The controller's end."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed

    def __enter__(self) -> Hub:
        with contextlib.ExitStack() as stack:
            context: zmq.Context[sockets.Socket] = stack.enter_context(zmq.Context())
            secure = stack.enter_context(keys.as_controller(context, self._testbed.keys))
            address = self._testbed.control.address
            self._socket, self.address = sockets.bind(context, zmq.ROUTER, address, secure)
            stack.callback(self._socket.close, _FAREWELL_MS)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def send(self, peer: bytes, message: Message) -> None:
        self._send([peer, *encode(message)])

    def receive(self, seconds: float) -> list[tuple[bytes, Message]]:
        """Each message that has arrived, with the peer to answer."""
        return list(self._receive(seconds, envelope=1))
