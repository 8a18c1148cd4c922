"""The controller: receives channel state, and answers with phases. It keeps nothing in between."""

from __future__ import annotations

import logging
import queue
import socket as sockets
import threading
import time
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import zmq

from irspnc.control.protocol import Message, ProtocolError, decode, encode
from irspnc.control.requests import answer
from irspnc.control.sockets import Socket
from irspnc.cores import usable_cores
from irspnc.errors import InputError, RunError
from irspnc.model import Cascade
from irspnc.optimize import solve

_BUSY_SECONDS = 0.5
_MAX_BACKLOG_BYTES = 256 * 2**20  # past this, requests wait in their senders' queues
_MAX_BACKLOG = 1024

_log = logging.getLogger("irspnc")


@dataclass(eq=False)
class _Job:
    peer: bytes
    request: Message
    size: int
    abandoned: bool = False
    reply: Message | None = None


def _refusal(request: Message, reason: str) -> Message:
    number = request.fields.get("id")
    return Message("error", {"id": number if isinstance(number, int) else None, "reason": reason})


class Controller:
    """Serves a ROUTER socket. Threads solve, so that it can say that it is busy meanwhile."""

    def __init__(self, socket: Socket, workers: int | None = None) -> None:
        self._socket = socket
        socket.setsockopt(zmq.ROUTER_MANDATORY, 1)  # so that we learn when a peer has gone
        self._jobs: list[_Job] = []
        self._queue: queue.SimpleQueue[_Job] = queue.SimpleQueue()
        self._bell, self._ringer = sockets.socketpair()
        # Load the solver now, or the first answer would be too late for a live stream.
        solve(Cascade(np.ones((1, 2, 2), complex), np.ones((1, 1, 2, 2), complex)), 1.0)
        for _ in range(workers or usable_cores()):
            threading.Thread(target=self._work, name="solver", daemon=True).start()

    def serve(self) -> NoReturn:
        """Answer requests until interrupted."""
        poller, last_busy = zmq.Poller(), time.monotonic()
        poller.register(self._bell.fileno(), zmq.POLLIN)
        while True:
            backlog = sum(job.size for job in self._jobs)
            room = backlog < _MAX_BACKLOG_BYTES and len(self._jobs) < _MAX_BACKLOG
            poller.register(self._socket, zmq.POLLIN if room else 0)
            ready = dict(poller.poll(int(_BUSY_SECONDS * 1000)))
            if self._socket in ready:
                self._receive()
            if self._bell.fileno() in ready:
                self._bell.recv(4096)
                replies = {job: job.reply for job in self._jobs if job.reply}
                self._jobs = [job for job in self._jobs if job not in replies]
                for job, reply in replies.items():
                    self._send(job.peer, reply)
            if time.monotonic() - last_busy > _BUSY_SECONDS:
                last_busy = time.monotonic()
                for peer in {job.peer for job in self._jobs}:
                    self._send(peer, Message("busy"))

    def _receive(self) -> None:
        peer, *frames = self._socket.recv_multipart()
        try:
            job = _Job(peer, decode(frames), sum(map(len, frames)))
        except ProtocolError as error:
            _log.warning("ignored a malformed message: %s", error)
        else:
            self._jobs.append(job)
            self._queue.put(job)

    def _send(self, peer: bytes, message: Message) -> None:
        try:
            self._socket.send_multipart([peer, *encode(message)], zmq.NOBLOCK)
        except zmq.ZMQError:  # the peer has gone, or has stopped reading
            for job in self._jobs:
                job.abandoned |= job.peer == peer
            self._jobs = [job for job in self._jobs if not job.abandoned]

    def _work(self) -> NoReturn:
        while True:
            job = self._queue.get()
            if job.abandoned:
                continue
            try:
                job.reply = answer(job.request)
            except Exception as error:
                ours = isinstance(error, InputError | RunError)
                reason = str(error) if ours else f"{type(error).__name__}: {error}"
                _log.warning("refused a request: %s", reason)
                job.reply = _refusal(job.request, reason)
            self._ringer.send(b"!")
