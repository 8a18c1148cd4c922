"""The block that decodes the XOR of the sources' packets and broadcasts it."""

from __future__ import annotations

from irspnc.blocks.chunks import Streams
from irspnc.blocks.packet.ports import PacketBlock
from irspnc.blocks.setters import setter
from irspnc.control.measurements import measurement_message
from irspnc.control.protocol import Message
from irspnc.link.roles import Relay, Uplink
from irspnc.plugins import Algorithm
from irspnc.waveform import layout


class packet_relay(PacketBlock):
    """Hears the sources on its inputs, and sends each good data frame on its outputs.

    It has nothing but samples to go on. `transmit_antennas` is 2 for Alamouti, 1, or 0 for a block
    that only listens. `frames` gives each frame as a PDU. `sum` and `difference` are for plots.
    """

    def __init__(
        self,
        antennas: int = 2,
        transmit_antennas: int = 2,
        detector: Algorithm = "ml",
        modulation: str = "qpsk",
        *,
        code: str = "convolutional",
    ) -> None:
        self._role = Relay(antennas, transmit_antennas, detector, modulation, code)
        super().__init__("packet relay", antennas, transmit_antennas)
        self._add_ports("report", "frames", "sum", "difference")
        self._sent = 0

    @setter
    def set_detector(self, detector: Algorithm) -> None:
        """Choose "ml", "sum-difference", "nnc" or a detector of your own."""
        self._role.set_detector(detector)

    def _begin(self) -> None:
        self._role.receiver.constellations = self._is_wired("sum") or self._is_wired("difference")
        self._tell()

    def _work(self, input_items: Streams, output_items: Streams) -> int:
        count = min(map(len, input_items))
        if count and not self._slots:
            for uplink in self._role.hear([row[:count] for row in input_items]):
                self._take(uplink)
            self.consume_each(count)
            self._tell()
        return self._drain(output_items) if self._role.transmit_antennas else 0

    def _tell(self) -> None:
        samples = {"heard": self._role.receiver.position, "sent": self._sent}
        self._report(Message("relay", {**samples, "objective": self._role.detector.objective}))

    def _take(self, uplink: Uplink) -> None:
        heard = uplink.heard
        measured = {"position": heard.position, "snr_db": uplink.snr_db}
        decoded = len(heard.frame.labels) if heard.frame else 0
        self._report(measurement_message("burst", uplink, **measured, decoded=decoded))
        if uplink.frame:
            self._post("frames", uplink.frame.to_bytes(), **measured)
            if self._role.transmit_antennas:
                self._slots.append(layout.in_slot(self._role.burst(uplink.frame)))
                self._sent += self._slots[-1].shape[1]
        if heard.symbols is not None and len(heard.symbols) == 2 and self._plot_is_due():
            for port, cells in zip(("sum", "difference"), heard.symbols, strict=True):
                self._post(port, cells)
