"""The flowgraph's side of the control protocol: many requests in flight, on a thread of its own."""

from __future__ import annotations

import contextlib
import logging
import queue
import socket as sockets
import threading
import time
from collections.abc import Callable

import zmq
from zmq.utils.monitor import recv_monitor_message

from irspnc.control.protocol import Message, ProtocolError, decode, encode
from irspnc.control.requests import phases_in
from irspnc.control.sockets import Secure, Socket, connect, normalise
from irspnc.errors import RunError

_TICK_MILLISECONDS = 100
_MAX_WARNINGS = 10
_MAX_OPEN = 32

_log = logging.getLogger("irspnc")


class Client:
    """Sends requests to a controller, and calls `deliver` with each sound reply.

    Requests that are open when the connection breaks are sent again when it is back. When they
    have met silence for `timeout` seconds, or `ending` tells how the controller's process ended,
    they are dropped and `deliver` gets an `error` message that says so.
    """

    def __init__(
        self,
        address: str,
        deliver: Callable[[Message], None],
        timeout: float,
        secure: Secure | None = None,
        ending: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.address = normalise(address)
        self._deliver, self._timeout, self._ending = deliver, timeout, ending
        self._outbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._open: dict[int, Message] = {}
        self._connected = False
        self._heard = 0.0
        self._complaint, self._warnings = "", 0
        self._context = zmq.Context()
        try:
            self._socket = connect(self._context, zmq.DEALER, address, secure, self._watch)
        except Exception:
            self._context.destroy(linger=0)
            raise
        self._bell, self._ringer = sockets.socketpair()
        self._thread = threading.Thread(target=self._run, name="controller-client", daemon=True)
        self._thread.start()

    def _watch(self, socket: Socket) -> None:
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self._monitor = socket.get_monitor_socket(events)

    def send(self, request: Message) -> None:
        """Queue a request. Safe from any thread."""
        self._outbox.put(request)
        self._ringer.send(b"!")

    def close(self) -> None:
        """Stop the thread and free the sockets."""
        self._outbox.put(None)
        self._ringer.send(b"!")
        self._thread.join()
        self._socket.disable_monitor()
        self._context.destroy(linger=0)
        self._bell.close()
        self._ringer.close()

    def _run(self) -> None:
        poller = zmq.Poller()
        for source in (self._socket, self._monitor, self._bell.fileno()):
            poller.register(source, zmq.POLLIN)
        while True:
            try:
                if not self._turn(dict(poller.poll(_TICK_MILLISECONDS))):
                    return
            except Exception as error:
                self._open.clear()
                self._deliver(Message("error", {"reason": str(error)}))

    def _turn(self, ready: dict[object, int]) -> bool:
        if self._monitor in ready:
            event = recv_monitor_message(self._monitor)["event"]
            if self._connected and event == zmq.EVENT_DISCONNECTED:
                # After a frame that is too large, ZMQ would never connect again by itself.
                with contextlib.suppress(zmq.ZMQError):
                    self._socket.disconnect(self.address)
                self._socket.connect(self.address)
            self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            for waiting in self._open.values():
                self._transmit(waiting)
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        while not self._outbox.empty():
            request = self._outbox.get()
            if request is None:
                return False
            if not self._open:
                self._heard = time.monotonic()
            if len(self._open) >= _MAX_OPEN:  # its sender has long stopped waiting for the oldest
                del self._open[next(iter(self._open))]
            self._open[request.get("id", int)] = request
            self._transmit(request)
        if self._socket in ready:
            self._receive()
        if self._open:
            self._check_alive()
        return True

    def _transmit(self, request: Message) -> None:
        if self._connected:
            self._socket.send_multipart(encode(request), zmq.NOBLOCK)

    def _receive(self) -> None:
        try:
            reply = self._checked(decode(self._socket.recv_multipart()))
        except ProtocolError as error:
            self._complaint = f" Its last message was ignored: {error}"
            self._warnings += 1
            if self._warnings <= _MAX_WARNINGS:
                _log.warning("ignored a message from the controller: %s", error)
        else:
            self._heard, self._complaint = time.monotonic(), ""
            self._deliver(reply)

    def _checked(self, reply: Message) -> Message:
        if reply.type == "busy":
            return Message("busy")
        if reply.type not in ("phases", "error"):
            raise ProtocolError(f"{reply.type!r:.40} is not a reply")
        number = reply.get("id", int)
        if number not in self._open:
            raise ProtocolError(f"it answers request {number}, which is not open")
        if reply.type == "error":
            reason = f"the controller refused a request: {reply.get('reason', str):.300}"
            checked = Message("error", {"reason": reason})
        else:
            unconverged = reply.get("unconverged", int) if "unconverged" in reply.fields else 0
            fields = {"id": number, "unconverged": min(max(unconverged, 0), 2**31)}
            checked = Message("phases", fields, {"phases": phases_in(reply, self._open[number])})
        del self._open[number]
        return checked

    def _check_alive(self) -> None:
        if ending := self._ending():
            raise RunError(ending)
        if time.monotonic() - self._heard <= self._timeout:
            return
        if self._connected:
            raise RunError(
                f"the controller at {self.address} gave no usable answer for"
                f" {self._timeout:g} s.{self._complaint}"
            )
        raise RunError(
            f"no controller has answered at {self.address} for {self._timeout:g} s: check that"
            " `irspnc controller` is running there, and that both sides have the same keys or none"
        )
