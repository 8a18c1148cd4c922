"""A source, the relay and a destination. The packet blocks and the radios both run these.

None of them knows when its slots are: a scheduler hands over samples and asks for bursts.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from irspnc.choices import CODES, MODULATIONS, TOPOLOGIES
from irspnc.errors import require_choice, require_count
from irspnc.model.arrays import ComplexArray
from irspnc.model.detectors import find_detector
from irspnc.plugins import Algorithm
from irspnc.waveform.delivery import Ack, Collector, Delivery, Sender
from irspnc.waveform.frame import Frame, Kind, Packet
from irspnc.waveform.receive import Arrival, Receiver, Reception
from irspnc.waveform.transmit import relay_burst, source_burst


def far_ends(number: int, topology: str) -> tuple[int, ...]:
    """The destinations that a source must reach, which are also the sources a destination needs."""
    require_choice("topology", topology, TOPOLOGIES)
    return (1, 2) if topology == "butterfly" else (3 - number,)


def probe_burst(source: int) -> ComplexArray:
    """The empty burst from which the relay measures a source's channel while the surface trains."""
    return source_burst(Packet(source, 0, kind=Kind.TRAINING))


def is_probe(heard: Reception) -> bool:
    """Whether a burst has a sound header, and that says that it is the sources' probe."""
    return not heard.from_relay and {label.kind for label in heard.labels} == {Kind.TRAINING}


def is_uplink_data(heard: Reception) -> bool:
    """Whether a burst's header says that it carries the sources' data."""
    return not heard.from_relay and any(label.kind == Kind.DATA for label in heard.labels)


class Source(Sender):
    """Turns messages into bursts, and repeats each until its destinations have acknowledged it."""

    def __init__(
        self,
        number: int,
        topology: str,
        modulation: str,
        packet_bytes: int,
        retry_after: int,
        session: int | None = None,
        code: str = "convolutional",
    ) -> None:
        require_choice("modulation", modulation, MODULATIONS)
        require_choice("code", code, CODES)
        destinations = map(str, far_ends(number, topology))
        super().__init__(number, destinations, packet_bytes, retry_after, session)
        self.modulation, self.code, self.probe = modulation, code, probe_burst(number)

    def burst(self, packet: Packet) -> ComplexArray:
        """The samples of a packet from `next_packet`."""
        return source_burst(packet, self.modulation, self.code)

    def take_ack(self, destination: str, ack: Mapping[str, Any]) -> None:
        """Take this source's entry of a destination's `acks`. A node's name ends in its number."""
        self.acknowledge(destination[-1], Ack.from_json(ack))

    def counts(self) -> dict[str, int]:
        """What the controller is told of its progress."""
        names = ("backlog", "completed", "packets", "retransmissions", "acknowledged_bytes")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False)
class Uplink:
    """A burst from the sources, as the relay heard it."""

    heard: Reception

    @property
    def frame(self) -> Frame | None:
        """The data to broadcast, if that is what the burst held and it came through."""
        return self.heard.frame if is_uplink_data(self.heard) else None

    @property
    def senders(self) -> dict[int, Arrival]:
        """The arrival of each source that the header names."""
        named = {label.source: self.heard.arrivals[label.source - 1] for label in self.heard.labels}
        return {source: arrival for source, arrival in named.items() if arrival}

    @property
    def snr_db(self) -> float:
        """That of the weaker source that sent."""
        return min((a.snr_db for a in self.senders.values()), default=self.heard.snr_db)


class Relay:
    """Decodes the XOR of the sources' packets, or a lone packet, and makes its broadcast."""

    def __init__(
        self,
        antennas: int,
        transmit_antennas: int,
        detector: Algorithm,
        modulation: str,
        code: str = "convolutional",
    ) -> None:
        require_count("the number of transmit antennas", transmit_antennas, 0, 2)
        require_choice("modulation", modulation, MODULATIONS)
        require_choice("code", code, CODES)
        self.receiver = Receiver(antennas)
        self.antennas, self.transmit_antennas = antennas, transmit_antennas
        self.modulation, self.code = modulation, code
        self.set_detector(detector)

    def set_detector(self, detector: Algorithm) -> None:
        """Use this detector from the next burst on."""
        self.detector = find_detector(detector, self.antennas)
        self.receiver.detector = self.detector.name

    def hear(self, samples: Any, position: int | None = None) -> list[Uplink]:
        """Take (antennas, count) samples, which follow the last unless a `position` is given."""
        return [Uplink(h) for h in _feed(self.receiver, samples, position) if not h.from_relay]

    def burst(self, frame: Frame) -> ComplexArray:
        """The broadcast of a frame, (transmit antennas, samples)."""
        return relay_burst(frame, self.modulation, self.transmit_antennas, self.code)


class Destination(Collector):
    """Hears the relay and, in the butterfly, overhears its own side's source."""

    BROADCAST, OVERHEARD = 0, 1

    def __init__(self, number: int, topology: str) -> None:
        require_count("the destination", number, 1, 2)
        self.sources = far_ends(number, topology)
        super().__init__(self.sources)
        self.receivers = [Receiver(1, source=number) for _ in self.sources]
        self.last_broadcast: Reception | None = None

    def hear(self, link: int, samples: Any, position: int | None = None) -> list[Delivery]:
        """Take samples of the BROADCAST or OVERHEARD link, and give the messages they complete."""
        delivered = []
        for heard in _feed(self.receivers[link], samples, position):
            if heard.from_relay:
                self.last_broadcast = heard
            if heard.frame:
                delivered += self.receive(heard.frame)
        return delivered

    def acks(self) -> dict[str, Any]:
        """What to tell each source, by its number."""
        return {str(source): self.ack(source).to_json() for source in self.sources}


def _feed(receiver: Receiver, samples: Any, position: int | None) -> list[Reception]:
    if position is not None:
        receiver.restart(position)
    return receiver.feed(samples)
