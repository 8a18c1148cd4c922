"""Two ways to count the errors of a batch of fades. For one seed they count the very same ones."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from irspnc.model import Cascade, Fading, Scenario
from irspnc.model.arrays import ByteArray, ComplexArray, FloatArray, IntArray
from irspnc.model.counting import count_errors
from irspnc.model.hops import Hop
from irspnc.model.modulation import bits_per_symbol
from irspnc.model.noise import fill_symbols
from irspnc.model.outcome import NODES, ExactRates, theory_note
from irspnc.model.streams import message_key
from irspnc.optimize import Solution, solve

_CHUNK = 2**18  # symbols held at a time, a byte each


@dataclass(frozen=True, eq=False)
class Batch:
    """Errors (nodes, fades), each node's exact rates summed, and the unconverged solves."""

    errors: IntArray
    exact: FloatArray | None
    unconverged: int


Engine = Callable[[Scenario, int, int], Batch]


class Links:
    """Fades `first` to `first + count` of a scenario's links, each solved when it is first used."""

    def __init__(self, scenario: Scenario, first: int, count: int) -> None:
        self.scenario, self.first, self.count = scenario, first, count
        self.unconverged, self._start = 0, first * scenario.coherence
        self._width = bits_per_symbol(scenario.modulation)
        self._channels: dict[str, tuple[ComplexArray, ComplexArray]] = {}
        self._solutions: dict[str, Solution] = {}
        self._hops: dict[str, Hop] = {}

    def channels(self, link: str) -> tuple[ComplexArray, ComplexArray]:
        """The link's true and known channels, with the surface set."""
        if link not in self._channels:
            fading = Fading(self.scenario, link)
            fades = fading.draw(self.first, self.count)
            phases = fading.fixed_phases(self.first, self.count)
            if phases is None:
                phases = self._solve(fading.steering.link, fades.reported)
            self._channels[link] = fades.channels(phases)
        return self._channels[link]

    def _solve(self, link: str, reported: Cascade) -> FloatArray:
        if link not in self._solutions:
            noise_power, design = self.scenario.noise_power(link), self.scenario.design()
            self._solutions[link] = solve(reported, noise_power, design, self.first, link)
        self.unconverged += int(np.count_nonzero(~self._solutions[link].converged))
        return self._solutions[link].phases

    def messages(self) -> Iterator[tuple[int, ByteArray, ByteArray]]:
        """The sources' bits, chunk by chunk, after the number of symbols before each chunk."""
        total = self.count * self.scenario.coherence
        for elapsed in range(0, total, _CHUNK):
            bits = np.empty((2, min(_CHUNK, total - elapsed)), np.uint8)
            for source, out in enumerate(bits, 1):
                key = message_key(self.scenario.seed, source)
                fill_symbols(key, self._start + elapsed, self._width, out)
            yield elapsed, bits[0], bits[1]

    def carry(self, link: str, elapsed: int, *sent: ByteArray) -> ByteArray:
        """What the link's receiver decides, as `Hop.fill` writes it."""
        if link not in self._hops:
            self._hops[link] = Hop(self.scenario, link, self._start, *self.channels(link))
        decided = np.empty_like(sent[0])
        self._hops[link].fill(sent, elapsed, decided)
        return decided


def _add(errors: IntArray, fade: int, more: IntArray) -> None:
    touched = errors[fade : fade + len(more)]
    np.add(touched, more, out=touched)


def kernel_engine(scenario: Scenario, first: int, count: int) -> Batch:
    """Count with the blocks' kernels alone. It needs no GNU Radio, and releases the GIL."""
    links, errors = Links(scenario, first, count), np.zeros((len(NODES), count), np.int64)
    for elapsed, b1, b2 in links.messages():
        if scenario.scheme == "pnc":
            relay = to_d1 = to_d2 = links.carry("relay", elapsed, b1, b2)
            heard = [b1, b2]
            if scenario.overhears:
                senders = 2 if scenario.room else 1
                heard = [
                    links.carry("side1", elapsed, *(b1, b2)[:senders]),
                    links.carry("side2", elapsed, *(b2, b1)[:senders]),
                ]
        else:
            to_d2, to_d1 = links.carry("uplink1", elapsed, b1), links.carry("uplink2", elapsed, b2)
            relay, heard = to_d1 ^ to_d2, [np.zeros_like(b1)] * 2
        d1 = links.carry("broadcast1", elapsed, to_d1) ^ heard[0]
        d2 = links.carry("broadcast2", elapsed, to_d2) ^ heard[1]
        fade, into = divmod(elapsed, scenario.coherence)
        for row, sent, received in zip(errors, (b1 ^ b2, b2, b1), (relay, d1, d2), strict=True):
            _add(row, fade, count_errors(sent, received, scenario.coherence, into))
    if theory_note(scenario):
        return Batch(errors, None, links.unconverged)
    exact = ExactRates(scenario)
    for link in scenario.links:
        exact.add(link, *links.channels(link))
    return Batch(errors, exact.sums, links.unconverged)


def flowgraph_engine(scenario: Scenario, first: int, count: int) -> Batch:
    """Count with the GNU Radio flowgraph, steered by a controller process."""
    from irspnc.flowgraphs.butterfly import Butterfly
    from irspnc.flowgraphs.runner import run_flowgraph

    flowgraph = Butterfly(scenario, count, first_fade=first)
    errors = np.zeros((len(NODES), count), np.int64)
    for node, row in zip(NODES, errors, strict=True):
        flowgraph.counters[node].on_count = functools.partial(_add, row)
    run_flowgraph(flowgraph)
    flowgraph.outcome()  # raises if the run was cut short
    return Batch(errors, flowgraph.exact.sums if flowgraph.exact else None, flowgraph.unconverged())


ENGINES: dict[str, Engine] = {"kernels": kernel_engine, "flowgraph": flowgraph_engine}
