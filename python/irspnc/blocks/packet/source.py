"""The block that turns PDUs into a source's bursts."""

from __future__ import annotations

from collections import deque

import numpy as np
import pmt

from irspnc.blocks.chunks import Streams
from irspnc.blocks.guard import WORK_DONE, guarded
from irspnc.blocks.packet.ports import PacketBlock, read_message, read_pdu
from irspnc.blocks.pmts import Pmt
from irspnc.choices import TOPOLOGIES
from irspnc.control.protocol import Message
from irspnc.errors import InputError, require_choice, require_count
from irspnc.waveform import Ack, Frame, Kind, Packet, Sender, layout, source_burst
from irspnc.waveform.delivery import MAX_DELIVERY_BYTES

_NEVER = 2**62
_MOST_SLOTS = 4096
_MOST_BACKLOG = 2**18


class packet_source(PacketBlock):
    """Sends each PDU on `pdus`, of any length, as OFDM bursts of at most `packet_bytes`.

    With `report` and `command` wired to a `link_control`, it sends in the slots that it is granted
    and repeats what is lost. With `report` unwired, it sends each packet once, straight away, and
    its stream ends when the PDUs do. In
    the two-way topology, wire `sent` to the `packet_destination` of the same number.
    """

    def __init__(
        self,
        source: int = 1,
        topology: str = "butterfly",
        modulation: str = "qpsk",
        packet_bytes: int = 1500,
        session: int | None = None,
    ) -> None:
        require_choice("topology", topology, TOPOLOGIES)
        require_count("the source", source, 1, 2)
        numbers = (1, 2) if topology == "butterfly" else (3 - source,)
        destinations = [f"destination{number}" for number in numbers]
        self._sender = Sender(source, destinations, packet_bytes, _NEVER, session)
        self._slot_samples = layout.slot_samples(packet_bytes, modulation)
        super().__init__("packet source", 0, 1)
        self._add_ports("report", "sent", pdus=self._on_pdu, command=self._on_command)
        # GNU Radio would stop this block when its PDUs end, with packets still queued.
        self.set_msg_handler(pmt.intern("system"), self._on_system)
        self._ending = self._drained = False
        self._name, self._modulation = f"source{source}", modulation
        self._training = source_burst(Packet(source, 0, kind=Kind.TRAINING))
        self._granted: deque[tuple[Packet | None, int]] = deque()
        self._answer: dict[str, object] = {}
        self._submitted = 0

    def submit(self, message: bytes) -> None:
        """Queue a message before the flowgraph starts. While it runs, use the `pdus` port."""
        owed = self._submitted - self._sender.acknowledged_bytes
        if owed + len(message) > MAX_DELIVERY_BYTES or self._sender.backlog > _MOST_BACKLOG:
            raise InputError(f"{owed} bytes are still waiting to be sent: send more slowly")
        self._sender.submit(message)
        self._submitted += len(message)

    @guarded
    def _on_pdu(self, pdu: Pmt) -> None:
        was_idle = self._sender.idle
        try:
            self.submit(read_pdu(pdu)[1])
        except ValueError as fault:
            self._ignore("pdus", fault)
        if was_idle:
            self._tell()

    def _on_system(self, _done: Pmt) -> None:
        self._ending = not self._is_wired("report")  # a controller may yet grant it slots

    @guarded
    def _on_command(self, value: Pmt) -> None:
        try:
            command = read_message(value)
            if command.type == "grant":
                self._answer = {"id": command.get("id", int), "used": self._take_grant(command)}
            elif command.type == "feedback":
                self._take_feedback(command)
                self._answer = {"id": command.get("id", int)}
        except (ValueError, KeyError, TypeError) as fault:
            self._ignore("command", fault)
        self._tell()

    def _take_grant(self, grant: Message) -> list[bool]:
        slots, samples = grant.get("slots", int), grant.get("slot_samples", int)
        training = grant.get("kind", str) == "training"
        require_count("the number of slots", slots, 0, _MOST_SLOTS)
        shortest = layout.slot_samples(0) if training else self._slot_samples
        require_count("a slot's length", samples, shortest, layout.MAX_SLOT_SAMPLES)
        packets: list[Packet | None] = [None] * slots
        if self._name in grant.get("senders", list):
            probe = Packet(self._sender.source, 0, kind=Kind.TRAINING)
            packets = [probe if training else self._sender.next_packet() for _ in packets]
        self._granted.extend((packet, samples) for packet in packets)
        return [packet is not None for packet in packets]

    def _take_feedback(self, feedback: Message) -> None:
        for destination, acks in feedback.get("acks", dict).items():
            if self._name in acks:
                self._sender.acknowledge(destination, Ack.from_json(acks[self._name]))
        self._sender.expire()

    def _tell(self) -> None:
        counts = ("backlog", "completed", "packets", "retransmissions", "acknowledged_bytes")
        fields = {name: getattr(self._sender, name) for name in counts}
        needs = {"modulation": self._modulation, "slot_samples": self._slot_samples}
        self._report(Message(self._name, {**self._answer, **fields, **needs}))

    def _next_slot(self) -> bool:
        if self._granted:
            packet, samples = self._granted.popleft()
        elif not self._is_wired("report") and (packet := self._sender.next_packet()):
            samples = self._slot_samples
            self._sender.assume_delivered()
        else:
            return False
        if packet is None:
            burst = np.zeros(0, np.complex64)
        elif packet.kind == Kind.TRAINING:
            burst = self._training
        else:
            self._post("sent", Frame.of(packet).to_bytes())
            burst = source_burst(packet, self._modulation)
        self._slots.append(layout.in_slot(burst[None], samples))
        return True

    @guarded
    def general_work(self, input_items: Streams, output_items: Streams) -> int:
        if self._slots or self._next_slot():
            self._drained = False
            return self._drain(output_items)
        # Not at once: the last PDU may be read just after the news that it is the last.
        finished, self._drained = self._drained, self._ending
        return WORK_DONE if finished else 0
