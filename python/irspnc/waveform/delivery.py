"""Whole messages, once and in order, over packets that may be lost: selective repeat.

Nothing here sends anything or reads a clock. An `Ack` is a destination's whole state, so any may be
lost, late or repeated, and either end may restart. The relay needs no state at all.
"""

from __future__ import annotations

import secrets
import struct
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from irspnc.errors import InputError, require_count
from irspnc.waveform.frame import MAX_PACKET_BYTES, SEQUENCE_MODULUS, Frame, Kind, Packet

DELIVERY_VERSION = 1
MIN_PACKET_BYTES = 64
MAX_DELIVERY_BYTES = 2**28 + 2**16
"""Of one message."""
WINDOW = 1024
"""How many packets a source may run ahead of the first that a destination lacks."""

_SEGMENT = struct.Struct(">BIQ")  # version and last flag, session, oldest sequence number held
_REMEMBERED = 256  # packets, and XORs that wait for one, at each destination


@dataclass(frozen=True)
class Ack:
    """All that a destination has of one source's session: what is before `next`, and `later`."""

    session: int | None = None
    next: int = 0
    later: tuple[int, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {"session": self.session, "next": self.next, "later": list(self.later)}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Ack:
        """The reverse of `to_json`. Whatever it is given, it fails only by ValueError."""
        match fields:
            case {"session": int() | None as session, "next": int(first), "later": list(later)}:
                if first >= 0 and len(later) <= WINDOW and all(type(n) is int for n in later):
                    return cls(session, first, tuple(later))
        raise ValueError(f"{fields!r:.60} is not an acknowledgement")


@dataclass(frozen=True)
class Delivery:
    """A message that has arrived whole."""

    source: int
    message: bytes


@dataclass
class _Progress:
    """What a sender believes that one destination has."""

    next: int = 0
    later: frozenset[int] = frozenset()


class Sender:
    """Cuts a source's messages into packets, and repeats each until every destination has it.

    `next_packet` is the clock: call it once for each slot. A packet that is not acknowledged within
    `retry_after` slots goes again. A message is kept until it is complete everywhere.
    """

    def __init__(
        self,
        source: int,
        destinations: Iterable[str] = ("destination1", "destination2"),
        packet_bytes: int = 1500,
        retry_after: int = 32,
        session: int | None = None,
    ) -> None:
        require_count("the source", source, 1, 2)
        require_count("the packet size in bytes", packet_bytes, MIN_PACKET_BYTES, MAX_PACKET_BYTES)
        self.source, self.retry_after = source, retry_after
        self.session = secrets.randbits(32) if session is None else session % 2**32
        self.packets = 0
        """Sent so far, retransmissions included."""
        self.retransmissions = 0
        self._room = packet_bytes - _SEGMENT.size
        self._progress = {name: _Progress() for name in destinations}
        self._segments: dict[int, tuple[memoryview, bool]] = {}
        self._ends: deque[int] = deque()  # one past each held message's last sequence number
        self._oldest = self._unsent = self._end = 0
        self._sent_at: dict[int, int] = {}  # the slot of each packet still owed, oldest first
        self._slot = self._submitted_bytes = self._owed_bytes = 0

    @property
    def backlog(self) -> int:
        """Packets that some destination still lacks."""
        return len(self._sent_at) + self._end - self._unsent

    @property
    def completed(self) -> int:
        """Packets that every destination has."""
        return self._end - self.backlog

    @property
    def idle(self) -> bool:
        return not self.backlog

    @property
    def acknowledged_bytes(self) -> int:
        """Of all messages so far, the bytes that every destination has."""
        return self._submitted_bytes - self._owed_bytes

    def submit(self, message: bytes) -> None:
        """Queue a message, which may be empty."""
        if len(message) > MAX_DELIVERY_BYTES:
            raise InputError(
                f"a message of {len(message)} bytes passes {MAX_DELIVERY_BYTES}: split it"
            )
        view = memoryview(message)
        for begin in range(0, max(len(view), 1), self._room):
            end = begin + self._room
            self._segments[self._end] = view[begin:end], end >= len(view)
            self._end += 1
        self._ends.append(self._end)
        self._submitted_bytes += len(view)
        self._owed_bytes += len(view)

    def next_packet(self) -> Packet | None:
        """What to send in this slot, if anything."""
        self._slot += 1
        sequence, sent_at = next(iter(self._sent_at.items()), (0, self._slot))
        if self._sent_at and self._slot - sent_at >= self.retry_after:
            del self._sent_at[sequence]
            self.retransmissions += 1
        elif self._unsent < min(self._end, min(self._sent_at, default=self._unsent) + WINDOW):
            sequence, self._unsent = self._unsent, self._unsent + 1
        else:
            return None
        self._sent_at[sequence] = self._slot
        self.packets += 1
        data, last = self._segments[sequence]
        head = _SEGMENT.pack(DELIVERY_VERSION << 4 | last, self.session, self._oldest)
        return Packet(self.source, sequence % SEQUENCE_MODULUS, head + data)

    def expire(self) -> None:
        """Say that all feedback is in, so that what is unacknowledged need not wait its time."""
        self._slot += self.retry_after

    def assume_delivered(self) -> None:
        """For a link with no feedback: forget all that has been sent, so that none goes again."""
        for destination in self._progress:
            self.acknowledge(destination, Ack(self.session, self._unsent))

    def acknowledge(self, destination: str, ack: Ack) -> None:
        """Take in a destination's state. One that has lost what it had is sent it again."""
        if destination not in self._progress:
            return
        if ack.session != self.session or ack.next > self._unsent:
            ack = Ack()
        before, now = self._progress[destination], _Progress(ack.next, frozenset(ack.later))
        self._progress[destination] = now
        # A destination that went back has restarted, or this is an old state out of order, which
        # the next one puts right. Either way the packets go again only after the usual wait.
        if now.next < before.next or before.later:
            lost = {*range(max(now.next, self._oldest), before.next), *before.later} - now.later
            for sequence in sorted(lost - self._sent_at.keys()):
                if max(now.next, self._oldest) <= sequence < self._unsent:
                    self._rewind(sequence)
        for sequence in list(self._sent_at):
            if all(sequence < p.next or sequence in p.later for p in self._progress.values()):
                del self._sent_at[sequence]
                self._owed_bytes -= len(self._segments[sequence][0])
        while self._ends and self._ends[0] <= min(self._sent_at, default=self._unsent):
            end = self._ends.popleft()
            for sequence in range(self._oldest, end):
                del self._segments[sequence]
            self._oldest = end

    def _rewind(self, sequence: int) -> None:
        self._sent_at[sequence] = self._slot
        self._owed_bytes += len(self._segments[sequence][0])


@dataclass
class _Assembly:
    """One source's session as a destination has it so far."""

    session: int | None = None
    next: int = 0
    later: dict[int, tuple[bytes, bool]] = field(default_factory=dict)
    message: bytearray = field(default_factory=bytearray)


class Collector:
    """A destination: undoes the XORs with what it has overheard or sent, and rebuilds messages."""

    def __init__(self, sources: Iterable[int] = (1, 2)) -> None:
        self._assemblies = {source: _Assembly() for source in sources}
        self._retired: deque[tuple[int, int | None]] = deque(maxlen=16)
        self._known: dict[tuple[int, int, int], Packet] = {}
        self._mixed: deque[Frame] = deque(maxlen=_REMEMBERED)

    def ack(self, source: int) -> Ack:
        """What to tell that source."""
        assembly = self._assemblies[source]
        return Ack(assembly.session, assembly.next, tuple(sorted(assembly.later)))

    def receive(self, frame: Frame) -> list[Delivery]:
        """Take a frame, overheard or broadcast, and give the messages that it completes."""
        if frame.kind != Kind.DATA:
            return []
        if packet := frame.packet():
            return self.remember(packet)
        for key in _keys(frame):
            if key in self._known and (other := frame.without(self._known[key])):
                return self.remember(other)
        self._mixed.append(frame)
        return []

    def remember(self, packet: Packet) -> list[Delivery]:
        """Take a packet that is known in the clear: in two-way, each that this node sends."""
        delivered, fresh = [], [packet]
        while fresh:
            packet = fresh.pop()
            (key,) = _keys(Frame.of(packet))
            self._known.pop(key, None)
            self._known[key] = packet
            if len(self._known) > _REMEMBERED:
                del self._known[next(iter(self._known))]
            delivered += self._assemble(packet)
            for frame in [frame for frame in self._mixed if key in _keys(frame)]:
                self._mixed.remove(frame)
                fresh += filter(None, [frame.without(packet)])
        return delivered

    def _assemble(self, packet: Packet) -> list[Delivery]:
        source = packet.source
        if packet.kind != Kind.DATA or source not in self._assemblies:
            return []
        if len(packet.payload) < _SEGMENT.size:
            return []
        flags, session, oldest = _SEGMENT.unpack_from(packet.payload)
        if flags >> 4 != DELIVERY_VERSION or (source, session) in self._retired:
            return []
        assembly = self._assemblies[source]
        if session != assembly.session:
            self._retired.append((source, assembly.session))
            assembly = self._assemblies[source] = _Assembly(session, oldest)
        elif oldest > assembly.next:  # an earlier life of this destination took what came before
            assembly = self._assemblies[source] = _Assembly(session, oldest)
        sequence = oldest + (packet.sequence - oldest) % SEQUENCE_MODULUS
        if assembly.next <= sequence < assembly.next + WINDOW:
            assembly.later[sequence] = packet.payload[_SEGMENT.size :], bool(flags & 1)

        delivered = []
        while assembly.next in assembly.later and len(assembly.message) <= MAX_DELIVERY_BYTES:
            data, last = assembly.later.pop(assembly.next)
            assembly.next += 1
            assembly.message += data
            if last:
                delivered.append(Delivery(source, bytes(assembly.message)))
                assembly.message.clear()
        return delivered


def _keys(frame: Frame) -> list[tuple[int, int, int]]:
    return [(label.source, label.sequence, frame.check(label.source)) for label in frame.labels]
