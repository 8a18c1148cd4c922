"""Two messages across the packet link, in one flowgraph with a controller process beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pmt

from gnuradio import gr
from irspnc.blocks.packet import (
    link_control,
    packet_air,
    packet_destination,
    packet_relay,
    packet_source,
)
from irspnc.blocks.packet.ports import read_pdu
from irspnc.blocks.pmts import Pmt
from irspnc.control.link_controller import LinkCounts, LinkPlan
from irspnc.flowgraphs.runner import run_flowgraph
from irspnc.optimize.training import surface_bits
from irspnc.waveform.air import Node
from irspnc.waveform.scene import Scene


@dataclass(frozen=True)
class LinkSettings:
    """All that decides a run. `snr` is that of the relay's links, in dB."""

    plan: LinkPlan = field(default_factory=LinkPlan)
    scene: Scene = field(default_factory=Scene)
    snr: float = -10.0
    destination_snr: float = 30.0
    topology: str = "butterfly"
    modulation: str = "qpsk"
    detector: str = "ml"
    packet_bytes: int = 1500
    transmit_antennas: int = 2
    coherence: int = 0


@dataclass(frozen=True)
class LinkResult:
    """`received[d][s]` is what destination d + 1 has of source s + 1's message: all, or None."""

    counts: LinkCounts
    received: list[list[bytes | None]]


class _Mailbox(gr.basic_block):
    """Keeps the last PDU that it was sent."""

    def __init__(self) -> None:
        super().__init__("mailbox", None, None)
        self.message: bytes | None = None
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._keep)

    def _keep(self, pdu: Pmt) -> None:
        self.message = read_pdu(pdu)[1]


class LinkFlowgraph(gr.top_block):
    """Sources, air, relay, air and destinations, wired as in grc/packet_link_qt.grc."""

    def __init__(self, settings: LinkSettings) -> None:
        super().__init__("packet link", catch_exceptions=True)
        self.settings, plan, scene = settings, settings.plan, settings.scene
        self.control = link_control(**asdict(plan))
        self.sources = [
            packet_source(
                n, settings.topology, settings.modulation, settings.packet_bytes, plan.seed
            )
            for n in (1, 2)
        ]
        self.relay = packet_relay(
            2, settings.transmit_antennas, settings.detector, settings.modulation
        )
        self.destinations = [packet_destination(n, settings.topology) for n in (1, 2)]
        self.mailboxes = [[_Mailbox(), _Mailbox()] for _ in self.destinations]
        self.airs: list[packet_air] = []

        one_bit = surface_bits(plan.design) == 1
        uplink = self._air(
            [(source, 0) for source in self.sources],
            antennas=2,
            elements=0 if plan.phases == "none" else plan.elements,
            snr=settings.snr,
            senders=scene.sources,
            on_state=scene.on_state if one_bit else None,
            coherence=settings.coherence,
            link="relay",
        )
        for antenna in range(2):
            self.connect((uplink, antenna), (self.relay, antenna))
        self.msg_connect(self.control, "phases", uplink, "phases")
        for block in (*self.sources, uplink, self.relay, *self.destinations):
            self.msg_connect(block, "report", self.control, "report")
        for index in range(2):
            self.msg_connect(self.control, "command", self.sources[index], "command")
            self._wire_destination(index)

    def _air(self, feeds: Sequence[tuple[Any, int]], **options: Any) -> packet_air:
        scene, seed = self.settings.scene, self.settings.plan.seed
        options |= {"impairments": scene.impairments, "delay_spread": scene.delay_spread}
        self.airs.append(packet_air(len(feeds), seed=seed, **options))
        for port, feed in enumerate(feeds):
            self.connect(feed, (self.airs[-1], port))
        return self.airs[-1]

    def _wire_destination(self, index: int) -> None:
        settings, source, destination = self.settings, self.sources[index], self.destinations[index]
        sender, listener = settings.scene.sources[index], settings.scene.destinations[index]
        plain = {"antennas": 1, "elements": 0, "snr": settings.destination_snr}
        if settings.topology == "butterfly":
            link = f"side{index + 1}"
            side = self._air([(source, 0)], senders=[sender], receiver=listener, link=link, **plain)
            self.connect(side, (destination, 1))
        else:
            listener = Node(sender.cfo, 0, sender.drift_ppm)  # the same radio
            self.msg_connect(source, "sent", destination, "own")
        feeds = [(self.relay, antenna) for antenna in range(settings.transmit_antennas)]
        link = f"broadcast{index + 1}"
        down = self._air(feeds, senders=[Node()], receiver=listener, link=link, **plain)
        self.connect(down, (destination, 0))
        for number, mailbox in enumerate(self.mailboxes[index], 1):
            self.msg_connect(destination, f"from{number}", mailbox, "pdus")


def run_link(
    messages: Sequence[bytes],
    settings: LinkSettings,
    on_progress: Callable[[LinkCounts], None] | None = None,
) -> LinkResult:
    """Send a message from each source, until all has arrived or the controller gives up."""
    flowgraph = LinkFlowgraph(settings)
    control, mailboxes = flowgraph.control, flowgraph.mailboxes
    control.on_failure = lambda error: None  # type: ignore[method-assign]  # the runner raises it
    for index, message in enumerate(messages):
        flowgraph.sources[index].submit(message)
        if settings.topology == "two-way":
            mailboxes[index][index].message = message

    def finished() -> bool:
        stalled, counts = control.stalled, control.counts
        if counts and on_progress:
            on_progress(counts)
        arrived = all(box.message is not None for boxes in mailboxes for box in boxes)
        return stalled or (arrived and counts is not None and not counts.backlog)

    run_flowgraph(flowgraph, finished)
    received = [[box.message for box in boxes] for boxes in mailboxes]
    return LinkResult(control.counts or LinkCounts(), received)
