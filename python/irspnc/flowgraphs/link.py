"""Two messages across the packet link, in one flowgraph with a controller process beside it."""

from __future__ import annotations

import contextlib
import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pmt

from gnuradio import gr
from irspnc.blocks.base import Block
from irspnc.blocks.packet import (
    link_control,
    packet_air,
    packet_destination,
    packet_relay,
    packet_source,
)
from irspnc.blocks.packet.ports import read_pdu
from irspnc.blocks.pmts import Pmt
from irspnc.control.link_plan import LinkCounts
from irspnc.flowgraphs.runner import run_flowgraph
from irspnc.hardware.tun import Tun
from irspnc.link.roles import require_detectable
from irspnc.model import Scenario
from irspnc.waveform.rates import Rate
from irspnc.world.air import Node
from irspnc.world.scene import Scene

IP_DELAY = 0.25
"""Seconds that a packet may wait for the simulated air, which runs in rounds of many slots."""

_USUAL = Scene()


@dataclass(frozen=True)
class LinkResult:
    """`received[d][s]` is what destination d + 1 has of source s + 1's message: all, or None."""

    counts: LinkCounts
    received: list[list[bytes | None]]


class _Mailbox(Block, gr.basic_block):
    """Keeps the last PDU that it was sent."""

    def __init__(self) -> None:
        super().__init__("mailbox", None, None)
        self.message: bytes | None = None
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self._keep)

    def _keep(self, pdu: Pmt) -> None:
        self.message = read_pdu(pdu)[1]


class LinkFlowgraph(gr.top_block):
    """Sources, air, relay, air and destinations, wired as in grc/packet_link_qt.grc.

    The scenario's `coherence` and `doppler` count samples, and `rate` takes the place of its
    modulation. `max_delay` goes to the sources, and `control` to `link_control`.
    """

    def __init__(
        self,
        scenario: Scenario,
        scene: Scene = _USUAL,
        packet_bytes: int = 1500,
        transmit_antennas: int = 2,
        rate: Rate | None = None,
        max_delay: float = 0.0,
        **control: Any,
    ) -> None:
        super().__init__("packet link", catch_exceptions=True)
        transmit_antennas = (
            min(transmit_antennas, scenario.antennas) if scenario.room else transmit_antennas
        )
        self.scenario, self.scene, self._transmit_antennas = scenario, scene, transmit_antennas
        modulation, code = rate or (scenario.modulation, "convolutional")
        require_detectable(scenario.detector, modulation)
        names = ("elements", "phases", "bits", "solver", "objective", "scheme", "seed")
        control |= {"states": scenario.design().states}
        self.control = link_control(**{name: getattr(scenario, name) for name in names}, **control)
        self.sources = [
            packet_source(
                n,
                scenario.topology,
                modulation,
                packet_bytes,
                scenario.seed,
                code=code,
                max_delay=max_delay,
            )
            for n in (1, 2)
        ]
        self.relay = packet_relay(
            scenario.antennas, transmit_antennas, scenario.detector, modulation, code=code
        )
        self.destinations = [packet_destination(n, scenario.topology) for n in (1, 2)]
        self.mailboxes = [[_Mailbox(), _Mailbox()] for _ in self.destinations]
        self.airs: list[packet_air] = []

        uplink = self._air(
            "relay",
            [(source, 0) for source in self.sources],
            antennas=scenario.antennas,
            senders=scene.sources,
            on_state=scene.on_state if scenario.design().surface_bits == 1 else None,
            coherence=scenario.coherence,
            channels=scenario.channels,
        )
        for antenna in range(scenario.antennas):
            self.connect((uplink, antenna), (self.relay, antenna))
        for block in (*self.sources, uplink, self.relay, *self.destinations):
            self.msg_connect(block, "report", self.control, "report")
        if control.get("adapt"):
            self.msg_connect(self.control, "command", self.relay, "command")
        for index in range(2):
            self.msg_connect(self.control, "command", self.sources[index], "command")
            self._wire_destination(index)

    def _air(self, link: str, feeds: Sequence[tuple[Any, int]], **options: Any) -> packet_air:
        scene, scenario = self.scene, self.scenario
        options |= {"impairments": scene.impairments, "delay_spread": scene.delay_spread}
        options |= {
            name: getattr(scenario, name) for name in ("rician", "doppler", "seed", "topology")
        }
        options["elements"] = scenario.elements if scenario.has_surface(link) else 0
        if scenario.in_room(link):
            options |= {"channels": scenario.room, "coherence": scenario.coherence}
        self.airs.append(packet_air(len(feeds), snr=scenario.snr_of(link), link=link, **options))
        if options["elements"] or link == "relay":
            self.msg_connect(self.control, "phases", self.airs[-1], "phases")
        for port, feed in enumerate(feeds):
            self.connect(feed, (self.airs[-1], port))
        return self.airs[-1]

    def _wire_destination(self, index: int) -> None:
        source, destination = self.sources[index], self.destinations[index]
        sender, listener = self.scene.sources[index], self.scene.destinations[index]
        if self.scenario.topology == "butterfly":
            link = f"side{index + 1}"
            heard = [index, 1 - index] if self.scenario.in_room(link) else [index]
            feeds = [(self.sources[n], 0) for n in heard]
            senders = [self.scene.sources[n] for n in heard]
            side = self._air(link, feeds, senders=senders, receiver=listener, antennas=1)
            self.connect(side, (destination, 1))
        else:
            listener = Node(sender.cfo, 0, sender.drift_ppm)  # the same radio
            self.msg_connect(source, "sent", destination, "own")
        feeds = [(self.relay, antenna) for antenna in range(self._transmit_antennas)]
        link = f"broadcast{index + 1}"
        down = self._air(link, feeds, senders=[Node()], receiver=listener, antennas=1)
        self.connect(down, (destination, 0))
        for number, mailbox in enumerate(self.mailboxes[index], 1):
            self.msg_connect(destination, f"from{number}", mailbox, "pdus")


def run_link(
    flowgraph: LinkFlowgraph,
    messages: Sequence[bytes],
    on_progress: Callable[[LinkCounts], None] | None = None,
) -> LinkResult:
    """Send a message from each source, until all has arrived or the controller gives up."""
    control, mailboxes = flowgraph.control, flowgraph.mailboxes
    for index, message in enumerate(messages):
        flowgraph.sources[index].submit(message)
        if flowgraph.scenario.topology == "two-way":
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


def run_tunnel(flowgraph: LinkFlowgraph, devices: Sequence[str]) -> LinkCounts:
    """Carry IP between two TUN devices, through GNU Radio's own block for them, until Ctrl-C."""
    from gnuradio import network

    ends = []
    for index, name in enumerate(devices):
        Tun(name).close()  # the stock block would not say what is wrong
        ends.append(network.tuntap_pdu(name, 1500, True))
        flowgraph.msg_connect(ends[-1], "pdus", flowgraph.sources[index], "pdus")
        flowgraph.msg_connect(flowgraph.destinations[index], f"from{2 - index}", ends[-1], "pdus")

    @functools.cache
    def announce() -> None:  # once, and only when the blocks are running
        logging.getLogger("irspnc").info("carrying IP between %s and %s until Ctrl-C", *devices)

    with contextlib.suppress(KeyboardInterrupt):
        run_flowgraph(flowgraph, announce)
    return flowgraph.control.counts or LinkCounts()
