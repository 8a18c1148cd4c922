"""The symbol-level network as a top block, wired from the same blocks as Companion's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gnuradio import blocks as stock
from gnuradio import gr
from irspnc import blocks
from irspnc.blocks.steered import SteeredBlock
from irspnc.errors import RunError, require_count
from irspnc.flowgraphs.runner import run_flowgraph
from irspnc.limits import MAX_FADES
from irspnc.model import Scenario
from irspnc.model.modulation import bits_per_symbol
from irspnc.model.outcome import NODES, ExactRates, Outcome, theory_note

__all__ = ["Butterfly", "simulate"]

_LIVE_NOTE = "no exact theory: in live mode the phases change within a fade"


class Butterfly(gr.top_block):
    """Sources, links, relay, destinations and error counters for `fades` fades of a scenario.

    `controller`, `timeout` and `keys` go to the bridges: with no address, the flowgraph runs a
    controller process of its own. `rate` holds the stream to so many symbols a second. `messages`
    are two files that fill the run exactly, to send in place of seeded bits.
    """

    def __init__(
        self,
        scenario: Scenario,
        fades: int,
        *,
        mode: str = "lockstep",
        controller: str = "",
        timeout: float = 10.0,
        keys: str | Path = "",
        rate: float = 0.0,
        theory: bool = True,
        messages: Sequence[Path] = (),
        first_fade: int = 0,
    ) -> None:
        require_count("fades", fades, 1, min(MAX_FADES, 2**62 // scenario.coherence))
        super().__init__("butterfly")
        self.scenario, self.fades = scenario, fades
        self.links: dict[str, SteeredBlock] = {}
        self._link_options: Mapping[str, Any] = {"mode": mode, "fades": first_fade + fades}
        self._bridge_options = controller, timeout, keys
        self._first_symbol = first_fade * scenario.coherence
        self.theory_note = _LIVE_NOTE if mode == "live" else theory_note(scenario)
        if not theory:
            self.theory_note = "the exact theory was not asked for"
        self.exact = None if self.theory_note else ExactRates(scenario)

        self._sources = [self._source(n, messages) for n in (1, 2)]
        self._sent = [self._throttled(source, rate) for source in self._sources]
        relay, self._recovered = self._network_code() if scenario.scheme == "pnc" else self._route()
        bits = [(source, 1) for source in self._sources]
        self.counters = {
            "relay": self._counter(relay, *bits),
            "d1": self._counter(self._recovered[0], bits[1]),
            "d2": self._counter(self._recovered[1], bits[0]),
        }

    def _add(self, block: Any, *inputs: Any) -> Any:
        for port, upstream in enumerate(inputs):
            self.connect(upstream, (block, port))
        return block

    def _source(self, number: int, messages: Sequence[Path]) -> Any:
        scenario = self.scenario
        if messages:
            data = self._add(stock.file_source(gr.sizeof_char, str(messages[number - 1])))
            return self._add(blocks.psk_byte_source(scenario.modulation), data)
        end = self._first_symbol + self.fades * scenario.coherence
        source = blocks.psk_source(number, scenario.seed, end, scenario.modulation)
        source.seek(self._first_symbol)
        return self._add(source)

    def _throttled(self, source: Any, rate: float) -> Any:
        if not rate:
            return source
        throttle = stock.throttle(gr.sizeof_gr_complex, rate)
        throttle.set_max_noutput_items(max(1, int(rate / 200)))
        return self._add(throttle, source)

    def _link(self, name: str, *inputs: Any) -> SteeredBlock:
        link: SteeredBlock
        if name == "relay":
            link = blocks.irs_channel(self.scenario, **self._link_options)
        else:
            link = blocks.destination_link(name, self.scenario, **self._link_options)
        link.seek(self._first_symbol)
        if self.exact and name in self.scenario.links:
            link.on_fades = self.exact.add
        if self.scenario.has_surface(name) and self.scenario.phase_table is None:
            bridge = self._add(blocks.controller_bridge(*self._bridge_options))
            self.msg_connect(link, "csi", bridge, "csi")
            self.msg_connect(bridge, "phases", link, "phases")
        self.links[name] = self._add(link, *inputs)
        return link

    def _heard(self, number: int) -> Any:
        """The symbols of its own side's source, as destination `number` has them."""
        sent, name = self._sent[number - 1], f"side{number}"
        if self.scenario.topology == "two-way":
            return sent
        other = [self._sent[2 - number]] if self.scenario.room else []
        return self.links[name] if name in self.links else self._link(name, sent, *other)

    def _network_code(self) -> tuple[Any, list[Any]]:
        scenario = self.scenario
        channel = self._link("relay", *self._sent)
        detector = blocks.relay_detector(scenario.detector, scenario.antennas, scenario.modulation)
        self._add(detector, *((channel, antenna) for antenna in range(scenario.antennas)))
        broadcast = self._add(blocks.psk_modulator(scenario.modulation), detector)
        return detector, [
            self._add(
                blocks.xor_decoder(scenario.modulation),
                self._heard(n),
                self._link(f"broadcast{n}", broadcast),
            )
            for n in (1, 2)
        ]

    def _route(self) -> tuple[Any, list[Any]]:
        modulation = self.scenario.modulation
        uplinks = [self._link(f"uplink{n}", self._sent[n - 1]) for n in (1, 2)]
        recovered = []
        for n, uplink in enumerate(reversed(uplinks), 1):
            decided = self._add(blocks.psk_slicer(modulation), uplink)
            forwarded = self._add(blocks.psk_modulator(modulation), decided)
            arrived = self._link(f"broadcast{n}", forwarded)
            recovered.append(self._add(blocks.psk_slicer(modulation), arrived))
        # The XOR of the relay's two decisions, so that its count compares with PNC's.
        return self._add(blocks.xor_decoder(modulation), *uplinks), recovered

    def _counter(self, *inputs: Any) -> blocks.error_counter:
        scenario = self.scenario
        counter = blocks.error_counter(
            scenario.coherence, scenario.modulation, fades_per_sample=scenario.fades_per_sample
        )
        self._add(counter, *inputs)
        return counter

    def record(self, destination: int, source: int, path: Path) -> None:
        """Before the start: write the bytes of `source` as `destination` decodes them."""
        bits = self._recovered[destination - 1]
        if source == destination:
            bits = self._add(blocks.psk_slicer(self.scenario.modulation), self._heard(source))
        width = bits_per_symbol(self.scenario.modulation)
        packed = self._add(stock.unpacked_to_packed_bb(width, gr.GR_MSB_FIRST), bits)
        sink = self._add(stock.file_sink(gr.sizeof_char, str(path)), packed)
        sink.set_unbuffered(True)

    def fades_done(self) -> int:
        """How many fades every counter has finished."""
        return min(c.symbols() for c in self.counters.values()) // self.scenario.coherence

    def unconverged(self) -> int:
        """In how many fades the controller's solver stopped short of convergence."""
        return sum(link.unconverged for link in self.links.values())

    def outcome(self) -> Outcome:
        """The result, once the flowgraph has ended."""
        if self.fades_done() != self.fades:
            raise RunError(f"the flowgraph ended after {self.fades_done()} of {self.fades} fades")
        rates = {node: self.counters[node].rate() for node in NODES}
        theory = self.exact.means() if self.exact else None
        return Outcome(
            self.scenario, self.fades, **rates, theory=theory, theory_note=self.theory_note
        )


def simulate(scenario: Scenario, fades: int = 1000, **options: Any) -> Outcome:
    """Run `fades` fades of a scenario through GNU Radio. `options` are `Butterfly`'s."""
    flowgraph = Butterfly(scenario, fades, **options)
    run_flowgraph(flowgraph)
    return flowgraph.outcome()
