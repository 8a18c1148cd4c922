"""The block that turns what a destination hears back into PDUs."""

from __future__ import annotations

from irspnc.blocks.chunks import Streams
from irspnc.blocks.guard import guarded
from irspnc.blocks.packet.ports import PacketBlock, read_pdu
from irspnc.blocks.pmts import Pmt
from irspnc.choices import TOPOLOGIES
from irspnc.control.protocol import Message
from irspnc.errors import require_choice, require_count
from irspnc.waveform import Collector, Delivery, Frame, Receiver


class packet_destination(PacketBlock):
    """Gives each source's PDUs, whole and in order, on the ports `from1` and `from2`.

    Input 0 hears the relay. In the butterfly, input 1 overhears the source of the same number; a
    radio that hears both on one antenna feeds that to both. In two-way, that source's `sent` port
    is wired to `own` instead, and only the other source's PDUs come out.
    """

    def __init__(self, destination: int = 1, topology: str = "butterfly") -> None:
        require_count("the destination", destination, 1, 2)
        require_choice("topology", topology, TOPOLOGIES)
        self._sources = (1, 2) if topology == "butterfly" else (3 - destination,)
        super().__init__("packet destination", len(self._sources), 0)
        self._add_ports("report", "from1", "from2", "symbols", own=self._on_own)
        self._name = f"destination{destination}"
        self._collector = Collector(self._sources)
        self._receivers = [Receiver(1, source=destination) for _ in self._sources]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs

    @guarded
    def start(self) -> bool:
        self._receivers[0].constellations = self._is_wired("symbols")
        self._tell()
        return True

    @guarded
    def _on_own(self, pdu: Pmt) -> None:
        try:
            frame = Frame.from_bytes(read_pdu(pdu)[1])
        except ValueError as fault:
            self._ignore("own", fault)
        else:
            self._deliver(self._collector.receive(frame))

    @guarded
    def general_work(self, input_items: Streams, output_items: Streams) -> int:
        for port, (receiver, samples) in enumerate(zip(self._receivers, input_items, strict=True)):
            for reception in receiver.feed(samples):
                if reception.frame:
                    self._deliver(self._collector.receive(reception.frame))
                if reception.symbols is not None and self._plot_is_due():
                    self._post("symbols", reception.symbols[0])
            self.consume(port, len(samples))
        self._tell()
        return 0

    def _deliver(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            self._post(f"from{delivery.source}", delivery.message, source=delivery.source)

    def _tell(self) -> None:
        acks = {
            f"source{number}": self._collector.ack(number).to_json() for number in self._sources
        }
        positions = (receiver.position for receiver in self._receivers)
        heard = dict(zip(("heard", "overheard"), positions, strict=False))
        self._report(Message(self._name, {"acks": acks, **heard}))
