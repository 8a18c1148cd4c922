"""The block that stands in for the air between radios, with the surface in it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pmt

from irspnc.blocks.chunks import Streams
from irspnc.blocks.guard import guarded
from irspnc.blocks.packet.ports import LENGTH_TAG, PacketBlock
from irspnc.blocks.pmts import Pmt, from_pmt
from irspnc.control.protocol import Message
from irspnc.errors import InputError, require_count, require_range
from irspnc.limits import MAX_ANTENNAS, MAX_DECIBELS, MAX_SEED
from irspnc.model.arrays import ComplexArray
from irspnc.model.cascade import Cascade
from irspnc.waveform.air import Air, Impairments, Node, draw_multipath, surface_coefficients

MAX_AIR_SLOT = 2**22


class packet_air(PacketBlock):
    """Multipath, a surface, the radios' impairments and noise, from the inputs to one receiver.

    The inputs come in slots, marked on input 0 by `packet_len` tags as for a USRP. No tag reaches
    the outputs. `senders` has a Node for each input, or one whose antennas they all are.

    `phases` takes radians, as a vector or a PDU, and they apply from the next slot. If `on_state`
    is not None, the elements have one bit: phase 0 multiplies by 1, and pi by `on_state`. The paths
    are drawn from `seed` and `link`, and drawn again every `coherence` samples unless that is 0.
    """

    def __init__(
        self,
        inputs: int = 2,
        antennas: int = 2,
        elements: int = 32,
        snr: float = -10.0,
        senders: Sequence[Node] = (Node(), Node()),
        receiver: Node | None = None,
        impairments: Impairments | None = None,
        delay_spread: float = 0.7,
        on_state: complex | None = None,
        coherence: int = 0,
        seed: int = 0,
        link: str = "relay",
    ) -> None:
        require_count("the number of inputs", inputs, 1, 2)
        require_count("the number of antennas", antennas, 1, MAX_ANTENNAS)
        require_count("the coherence in samples", coherence, 0, 2**62)
        require_count("seed", seed, 0, MAX_SEED)
        if on_state is not None:
            require_range("the magnitude of the on state", abs(on_state), 0, 10)
        self._shape = elements, antennas, inputs, delay_spread
        self._rng = np.random.default_rng([seed, *link.encode()])
        self._air = Air(self._draw(), snr, senders, receiver, impairments, seed, link)
        super().__init__("packet air", inputs, antennas, tagged=False)
        self._add_ports("report", phases=self._on_phases)
        self._snr, self._on_state, self._coherence = snr, on_state, coherence
        self._age, self._stale = 0, False
        self._slot: ComplexArray = np.empty((inputs, 0), np.complex64)
        self._filled = 0

    def set_snr(self, snr: float) -> None:
        """Set P / sigma^2 on each subcarrier, in dB."""
        require_range("the SNR in dB", snr, -MAX_DECIBELS, MAX_DECIBELS)
        self._snr = snr

    def redraw(self, wanted: bool = True) -> None:
        """Draw new paths from the next slot on, as if the room had been rearranged."""
        self._stale = self._stale or bool(wanted)

    def _draw(self) -> Cascade:
        return draw_multipath(self._rng, *self._shape)

    @guarded
    def _on_phases(self, message: Pmt) -> None:
        try:
            content = from_pmt(message)
            metadata, vector = content if isinstance(content, tuple) else ({}, content)
            phases = np.asarray(vector)
            if phases.shape != (self._shape[0],) or phases.dtype.kind not in "fi":
                raise ValueError(f"it has {self._shape[0]} elements, and needs a phase for each")
            if not np.isfinite(phases).all():
                raise ValueError("the phases hold NaN or infinity")
        except (ValueError, TypeError) as fault:
            self._ignore("phases", fault)
            self._report(Message("surface", {"refused": str(fault)}))
            return
        self._air.coefficients = surface_coefficients(phases, self._on_state)
        number = metadata.get("id") if isinstance(metadata, dict) else None
        self._report(Message("surface", {"id": number if isinstance(number, int) else None}))

    @guarded
    def general_work(self, input_items: Streams, output_items: Streams) -> int:
        available, taken = min(map(len, input_items)), 0
        while taken < available and len(self._slots) < 2:
            if not self._filled:
                self._slot = np.empty((len(input_items), self._slot_length(taken)), np.complex64)
            count = min(available - taken, self._slot.shape[1] - self._filled)
            for row, samples in zip(self._slot, input_items, strict=True):
                row[self._filled : self._filled + count] = samples[taken : taken + count]
            taken, self._filled = taken + count, self._filled + count
            if self._filled == self._slot.shape[1]:
                self._slots.append(self._propagate())
                self._filled = 0
        self.consume_each(taken)
        return self._drain(output_items)

    def _slot_length(self, index: int) -> int:
        tags = self.get_tags_in_window(0, index, index + 1, LENGTH_TAG)
        if not tags or not pmt.is_integer(tags[0].value):
            raise InputError(
                "the packet air needs a packet_len tag where each slot starts: feed it from a"
                " packet block, or through Stream to Tagged Stream"
            )
        length: int = pmt.to_long(tags[0].value)
        require_count("a slot's length", length, 1, MAX_AIR_SLOT)
        return length

    def _propagate(self) -> ComplexArray:
        if self._stale or 0 < self._coherence <= self._age:
            self._air.paths, self._age, self._stale = self._draw(), 0, False
        self._age += self._slot.shape[1]
        self._air.set_snr(self._snr)
        return self._air.propagate(self._slot)
