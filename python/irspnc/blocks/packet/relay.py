"""The block that decodes the XOR of the sources' packets and broadcasts it."""

from __future__ import annotations

from irspnc.blocks.chunks import Streams
from irspnc.blocks.guard import guarded
from irspnc.blocks.packet.ports import PacketBlock
from irspnc.choices import DETECTORS, MODULATIONS
from irspnc.control.protocol import Message
from irspnc.errors import require_choice, require_count
from irspnc.model.detectors import require_antennas
from irspnc.waveform import Kind, Receiver, Reception, layout, relay_burst


class packet_relay(PacketBlock):
    """Hears the sources on its inputs, and sends each good data frame on its outputs.

    It has nothing but samples to go on. `transmit_antennas` is 2 for Alamouti, 1, or 0 for a block
    that only listens. `frames` gives each frame as a PDU. `sum` and `difference` are for plots.
    """

    def __init__(
        self,
        antennas: int = 2,
        transmit_antennas: int = 2,
        detector: str = "ml",
        modulation: str = "qpsk",
    ) -> None:
        require_count("the number of transmit antennas", transmit_antennas, 0, 2)
        require_choice("modulation", modulation, MODULATIONS)
        self._receiver = Receiver(antennas, detector)
        require_antennas(detector, antennas)
        super().__init__("packet relay", antennas, transmit_antennas)
        self._add_ports("report", "frames", "sum", "difference")
        self._antennas, self._outputs, self._modulation = antennas, transmit_antennas, modulation
        self._sent = 0

    def set_detector(self, detector: str) -> None:
        """Choose "ml", "sum-difference" or "nnc"."""
        require_choice("detector", detector, DETECTORS)
        require_antennas(detector, self._antennas)
        self._receiver.detector = detector

    @guarded
    def general_work(self, input_items: Streams, output_items: Streams) -> int:
        count = min(map(len, input_items))
        if count and not self._slots:
            self._receiver.constellations = self._is_wired("sum") or self._is_wired("difference")
            for reception in self._receiver.feed([row[:count] for row in input_items]):
                if not reception.from_relay:
                    self._take(reception)
            self.consume_each(count)
            self._report(Message("relay", {"heard": self._receiver.position, "sent": self._sent}))
        return self._drain(output_items) if self._outputs else 0

    def _take(self, reception: Reception) -> None:
        frame = reception.frame
        measured = {"position": reception.position, "snr_db": reception.snr_db}
        fields = {"noise": reception.noise_power, "decoded": len(frame.labels) if frame else 0}
        is_data = any(label.kind == Kind.DATA for label in reception.labels)
        arrays = {} if is_data else {"channel": reception.channel}
        self._report(Message("burst", measured | fields, arrays))
        if frame and is_data:
            self._post("frames", frame.to_bytes(), **measured)
            if self._outputs:
                slot = layout.in_slot(relay_burst(frame, self._modulation, self._outputs))
                self._slots.append(slot)
                self._sent += slot.shape[1]
        if reception.symbols is not None and len(reception.symbols) == 2 and self._plot_is_due():
            for port, cells in zip(("sum", "difference"), reception.symbols, strict=True):
                self._post(port, cells)
