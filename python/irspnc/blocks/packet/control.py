"""The block that joins the packet blocks' message ports to their controller's socket."""

from __future__ import annotations

import dataclasses
import threading
from collections import deque
from typing import Any

import numpy as np
import pmt
import zmq

from irspnc.blocks.guard import fail, guarded
from irspnc.blocks.packet.ports import PacketBlock, frames_pmt, log, message_frames
from irspnc.blocks.pmts import Pmt
from irspnc.control.link_controller import LinkCounts, LinkPlan
from irspnc.control.process import Child
from irspnc.control.protocol import Message, decode, encode
from irspnc.control.sockets import Socket, connect
from irspnc.errors import RunError
from irspnc.model.arrays import FloatArray

HISTORY = 200
"""Bursts in each PDU from the `snr` and `errors` ports."""

_START_SECONDS = 120.0
_POLL_MILLISECONDS = 50
_AVERAGED = 10


class link_control(PacketBlock):
    """Runs the link's controller, a process of its own, and talks to it over ZMQ on loopback.

    Wire every packet block's `report` to `report`, `command` to both sources, and `phases` to the
    surface. `elements`, `phases`, `bits`, `objective` and `group` say how that is trained, and
    `settle` how many seconds it needs after each pattern. The `routing` scheme lets one source send
    at a time. After `patience` slots in which nothing got through, the link is given up; 0 never.

    For plots, `pattern` gives the phases in degrees, and `snr` and `errors` the relay's SNR in dB
    and its packet error rate over the last 200 bursts.
    """

    def __init__(
        self,
        elements: int = 32,
        phases: str = "optimal",
        bits: int = 0,
        objective: str = "xor",
        group: int = 0,
        scheme: str = "pnc",
        settle: float = 0.0,
        patience: int = 0,
        seed: int = 0,
    ) -> None:
        self._plan = LinkPlan(
            elements, phases, bits, objective, group, scheme, settle, patience, seed
        )
        super().__init__("link control", 0, 0)
        self._add_ports("command", "phases", "pattern", "snr", "errors", report=self._on_report)
        self.counts: LinkCounts | None = None
        """What the controller last reported; None until it has."""
        self.stalled = False
        """Whether it has given the link up."""
        self._pattern: FloatArray = np.zeros(elements, np.float32)
        self._snrs: deque[float] = deque(maxlen=HISTORY)
        self._losses: deque[bool] = deque(maxlen=_AVERAGED)
        self._rates: deque[float] = deque(maxlen=HISTORY)
        self._stopping, self._sending = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None
        self._outbox: Socket | None = None

    @guarded
    def start(self) -> bool:
        if self.counts is not None:
            raise RunError("a packet link cannot be started twice: build its blocks again")
        # A socket belongs to one thread, so the handler hands reports over through a pair.
        context = zmq.Context()
        context.setsockopt(zmq.LINGER, 0)
        context.setsockopt(zmq.SNDHWM, 0)
        inbox, self._outbox = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        inbox.setsockopt(zmq.RCVHWM, 0)
        inbox.bind("inproc://reports")
        self._outbox.connect("inproc://reports")
        self._stopping.clear()
        arguments = context, inbox
        self._thread = threading.Thread(target=self._run, args=arguments, daemon=True)
        self._thread.start()
        return True

    @guarded
    def stop(self) -> bool:
        self._stopping.set()
        with self._sending:
            if self._outbox:
                self._outbox.close()
            self._outbox = None
        if self._thread:
            self._thread.join()
        return True

    @guarded
    def _on_report(self, value: Pmt) -> None:
        try:
            frames = message_frames(value)
        except ValueError as fault:
            self._ignore("report", fault)
            return
        with self._sending:
            if self._outbox and frames and not self._stopping.is_set():
                self._outbox.send_multipart(frames)

    def _run(self, context: zmq.Context[Any], inbox: Socket) -> None:
        child = None
        try:
            child = Child(["link_controller"])
            child.name = "link's controller"
            with connect(context, zmq.DEALER, child.read_line(_START_SECONDS)) as socket:
                socket.send_multipart(encode(Message("link", dataclasses.asdict(self._plan))))
                self._carry(child, inbox, socket)
        except Exception as error:  # this thread has nobody to raise it to
            if not self._stopping.is_set():
                log.debug("link control failed", exc_info=error)
                fail(self, error)
                self.on_failure(error)
        finally:
            if child:
                child.stop(grace=0)  # it has nothing to save
            with self._sending:
                if self._outbox:
                    self._outbox.close()
                self._outbox = None
            inbox.close()
            context.term()

    def on_failure(self, error: Exception) -> None:
        """Say why the link has stopped. A script that says so itself may replace this."""
        log.error("the packet link has stopped: %s", error)

    def _carry(self, child: Child, inbox: Socket, socket: Socket) -> None:
        poller = zmq.Poller()
        poller.register(inbox, zmq.POLLIN)
        poller.register(socket, zmq.POLLIN)
        while not self._stopping.is_set():
            ready = dict(poller.poll(_POLL_MILLISECONDS))
            if inbox in ready:
                socket.send_multipart(inbox.recv_multipart())
            if socket in ready:
                self._obey(socket.recv_multipart())
            if not ready and (ending := child.ending()):
                raise RunError(ending)
            if self._plot_is_due():
                self._plot()

    def _obey(self, frames: list[bytes]) -> None:
        message = decode(frames)
        if message.type == "phases":
            self._pattern = message.array("phases", 1)
            self._post("phases", self._pattern, id=message.get("id", int))
        elif message.type == "progress":
            for snr_db, decoded in message.get("bursts", list):
                if snr_db is not None:
                    self._snrs.append(snr_db)
                if decoded is not None:  # which it is for training
                    self._losses.append(not decoded)
                    self._rates.append(sum(self._losses) / len(self._losses))
            self.counts = LinkCounts(**message.get("counts", dict))
        elif message.type == "stalled":
            self.stalled = True
        elif message.type == "error":
            raise RunError(message.get("reason", str))
        else:
            self.message_port_pub(pmt.intern("command"), frames_pmt(frames))

    def _plot(self) -> None:
        self._post("pattern", np.degrees(self._pattern).astype(np.float32))
        for port, history in (("snr", self._snrs), ("errors", self._rates)):
            if history:  # a time sink cannot follow a changing length, so the oldest value repeats
                values = np.array(history, np.float32)
                self._post(port, np.pad(values, (HISTORY - len(values), 0), "edge"))
