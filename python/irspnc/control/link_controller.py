"""The packet link's controller: it trains the surface, grants slots, and carries feedback.

It works in rounds, and waits for every node to report that it has heard all of a round's samples.
It needs no timers to tell a lost burst from a late one, and a seed gives the same run every time.
No payload passes through here. docs/link.md lists the messages.
"""

from __future__ import annotations

import dataclasses
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from irspnc import choices
from irspnc.control.protocol import Message, ProtocolError, decode, encode
from irspnc.control.sockets import Socket
from irspnc.errors import InputError, RunError, require_choice, require_count, require_range
from irspnc.model.arrays import FloatArray
from irspnc.model.design import Design
from irspnc.model.surface import quantize
from irspnc.optimize.training import Trainer
from irspnc.waveform import layout
from irspnc.waveform.scene import MAX_LINK_ELEMENTS

_ROUND = 32  # slots between acknowledgements
_FIRST_ROUND = 8  # and until one has got through, so that a dead link is soon found out
_SILENCE_SECONDS = 120.0  # long enough for the blocks to compile their kernels on a slow machine
_SOURCES = ("source1", "source2")
_DESTINATIONS = ("destination1", "destination2")

_log = logging.getLogger("irspnc")


@dataclass(frozen=True)
class LinkPlan:
    """What a flowgraph asks of its controller. `link_control` describes the fields."""

    elements: int = 32
    phases: str = "optimal"
    bits: int = 0
    objective: str = "xor"
    group: int = 0
    scheme: str = "pnc"
    settle: float = 0.0
    patience: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        require_count("the number of elements", self.elements, 1, MAX_LINK_ELEMENTS)
        require_choice("scheme", self.scheme, choices.SCHEMES)
        require_range("the settling time in seconds", self.settle, 0, 10)
        require_count("the patience in slots", self.patience, 0, 2**31)
        self.new_trainer()

    @property
    def design(self) -> Design:
        return Design(self.phases, objective=self.objective, bits=self.bits, seed=self.seed)

    def new_trainer(self) -> Trainer | None:
        """None if these phases need no training."""
        design = self.design
        if design.phases in ("random", "none"):
            return None
        return Trainer(self.elements, layout.FREQUENCIES, design, self.group or None, self.seed)


@dataclass
class LinkCounts:
    """What has happened so far. Air time is in samples, and counts whole slots, guards and all."""

    packets: int = 0
    retransmissions: int = 0
    packets_lost: int = 0  # sent, and not then known to every destination
    acknowledged_bytes: int = 0
    backlog: int = 0
    slots: int = 0  # in which a source sent data
    missed: int = 0  # of those, where the relay found no burst
    failed: int = 0  # and where it found one but could not decode it all
    snr_db: float | None = None  # at the relay, of the weaker source, in the last round
    trainings: int = 0
    patterns: int = 0
    training_samples: int = 0
    data_samples: int = 0


class LinkController:
    """Runs one flowgraph's link over a ROUTER socket, from its `link` message on."""

    def __init__(self, socket: Socket) -> None:
        self._socket, self._peer = socket, b""
        self._plan = LinkPlan()
        self._reports: dict[str, Message] = {}  # the latest from each node
        self._bursts: list[Message] = []
        self._counts = LinkCounts()
        self._serial = 0  # of the last command, which its answers repeat
        self._uplink = 0  # samples granted so far
        self._fruitless = 0  # slots since a packet last got through
        self._round = _FIRST_ROUND

    def run(self) -> None:
        """Serve until the link is given up, tell the flowgraph why, and return."""
        while "link" not in self._reports:
            self._receive(None)
        try:
            given = self._reports["link"].fields
            names = (field.name for field in dataclasses.fields(LinkPlan))
            self._plan = LinkPlan(**{name: given[name] for name in names if name in given})
            self._serve()
        except (InputError, RunError) as error:
            self._send(Message("error", {"reason": str(error)}))

    def _serve(self) -> None:
        plan, trainer = self._plan, self._plan.new_trainer()
        if plan.phases == "random":
            phases = np.random.default_rng([plan.seed, 1]).uniform(0, 2 * np.pi, plan.elements)
            self._set_surface(quantize(phases, plan.bits) if plan.bits else phases)
        self._feed_back()
        turn = 0
        while not plan.patience or self._fruitless < plan.patience:
            if trainer and trainer.training:
                self._train(trainer)
            self._publish([])
            if not self._total("backlog"):
                while not self._total("backlog"):
                    self._receive(None)
                self._feed_back()  # the other source may have just been given something too
            waiting = [name for name in _SOURCES if self._count(name, "backlog")]
            turn += 1
            senders = waiting if plan.scheme == "pnc" else [waiting[turn % len(waiting)]]
            outcomes = self._carry(senders)
            for snr_db, decoded in outcomes:
                if trainer:
                    trainer.observe(snr_db if decoded else None)
            self._publish(outcomes)
        self._send(Message("stalled", {"slots": self._fruitless}))

    def _train(self, trainer: Trainer) -> None:
        samples = layout.slot_samples(0)
        while probe := trainer.next_probe():
            self._set_surface(probe.phases)
            self._grant("training", _SOURCES, 1, samples)
            for burst in self._bursts:
                trainer.record(probe.index, burst.array("channel", 3), burst.get("noise", float))
            self._counts.patterns += 1
            self._counts.training_samples += samples
            self._publish([(burst.get("snr_db", float), None) for burst in self._bursts])
        self._set_surface(trainer.phases)
        self._counts.trainings = trainer.trainings

    def _carry(self, senders: list[str]) -> list[tuple[float | None, bool]]:
        """One round of data. For each slot that was used: the relay's SNR, and if it decoded."""
        counts, sources = self._counts, [self._reports[name] for name in _SOURCES]
        if len({source.get("modulation", str) for source in sources}) > 1:
            raise InputError("the two sources differ in modulation: give them the same")
        slots = min(self._round, max(self._reports[name].get("backlog", int) for name in senders))
        samples = max(source.get("slot_samples", int) for source in sources)
        start, broadcast = self._uplink, self._count("relay", "sent")
        self._grant("data", senders, slots, samples)
        used = [self._reports[name].get("used", list) for name in _SOURCES]
        for name in _DESTINATIONS:
            self._wait(name, self._has_heard_all)
        # The relay's slots are set aside whether or not it has anything to put in them.
        counts.data_samples += slots * samples
        counts.data_samples += max(slots * samples, self._count("relay", "sent") - broadcast)

        found = {int(b.get("position", float) - start) // samples: b for b in self._bursts}
        outcomes: list[tuple[float | None, bool]] = []
        for slot, sending in enumerate(zip(*used, strict=True)):
            if any(sending):
                burst = found.get(slot)
                decoded = burst is not None and burst.get("decoded", int) == sum(sending)
                counts.slots += 1
                counts.missed += burst is None
                counts.failed += burst is not None and not decoded
                outcomes.append((burst.get("snr_db", float) if burst else None, decoded))
        if levels := [snr_db for snr_db, _ in outcomes if snr_db is not None]:
            counts.snr_db = float(np.median(levels))

        before = self._total("completed")
        self._feed_back()
        through = max(0, self._total("completed") - before)
        counts.packets_lost += max(0, sum(flags.count(True) for flags in used) - through)
        self._fruitless = 0 if through else self._fruitless + slots
        self._round = _ROUND if through else _FIRST_ROUND
        return outcomes

    def _has_heard_all(self, destination: Message) -> bool:
        heard = destination.get("heard", int), destination.fields.get("overheard", self._uplink)
        return heard == (self._count("relay", "sent"), self._uplink)

    def _count(self, node: str, name: str) -> int:
        return self._reports[node].get(name, int) if node in self._reports else 0

    def _total(self, name: str) -> int:
        return sum(self._count(source, name) for source in _SOURCES)

    def _set_surface(self, phases: FloatArray) -> None:
        self._command("phases", [], {}, phases=phases.astype(np.float32))
        self._wait("surface", lambda r: r.fields.get("id") == self._serial or "refused" in r.fields)
        if reason := self._reports["surface"].fields.get("refused"):
            raise InputError(f"the surface refused {len(phases)} phases: {reason}")
        time.sleep(self._plan.settle)

    def _grant(self, kind: str, senders: Sequence[str], slots: int, samples: int) -> None:
        """Have the sources fill some slots, and wait until the relay has heard them."""
        self._bursts = []
        self._uplink += slots * samples
        fields = {"kind": kind, "senders": list(senders), "slots": slots, "slot_samples": samples}
        self._command("grant", _SOURCES, fields)
        self._wait("relay", lambda report: report.get("heard", int) == self._uplink)

    def _feed_back(self) -> None:
        """Pass the destinations' acknowledgements on to the sources."""
        known = (name for name in _DESTINATIONS if name in self._reports)
        acks = {name: self._reports[name].get("acks", dict) for name in known}
        self._command("feedback", _SOURCES, {"acks": acks})

    def _command(
        self, kind: str, nodes: Sequence[str], fields: dict[str, Any], **arrays: FloatArray
    ) -> None:
        self._serial += 1
        self._send(Message(kind, {"id": self._serial, **fields}, arrays))
        for node in nodes:
            self._wait(node, lambda report: report.fields.get("id") == self._serial)

    def _publish(self, outcomes: Sequence[tuple[float | None, bool | None]]) -> None:
        for name in ("packets", "retransmissions", "acknowledged_bytes", "backlog"):
            setattr(self._counts, name, self._total(name))
        fields = {"counts": dataclasses.asdict(self._counts), "bursts": outcomes}
        self._send(Message("progress", fields))

    def _wait(self, node: str, ready: Callable[[Message], bool]) -> None:
        while node not in self._reports or not ready(self._reports[node]):
            if not self._receive(_SILENCE_SECONDS):
                raise RunError(
                    f"the {node} has been silent for {_SILENCE_SECONDS:g} s: wire its streams, and"
                    " its report port to Link Control"
                )

    def _receive(self, timeout: float | None) -> bool:
        if not self._socket.poll(None if timeout is None else int(1000 * timeout), zmq.POLLIN):
            return False
        peer, *frames = self._socket.recv_multipart()
        try:
            message = decode(frames)
            if message.type == "link" and not self._peer:
                self._peer = peer
            if peer != self._peer:
                raise ProtocolError("it is not from the flowgraph that this controller serves")
            if message.type == "burst":
                self._bursts.append(message)
            elif message.type in ("link", "surface", "relay", *_SOURCES, *_DESTINATIONS):
                self._reports[message.type] = message
            else:
                raise ProtocolError(f"its type, {message.type!r:.40}, is unknown")
        except ProtocolError as error:
            _log.warning("the link's controller ignored a message: %s", error)
        return True

    def _send(self, message: Message) -> None:
        self._socket.send_multipart([self._peer, *encode(message)])
