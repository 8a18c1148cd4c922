"""The packet link's waveform: OFDM bursts, receivers, delivery, and a simulated air."""

from irspnc.waveform.air import Air, Impairments, Node, draw_multipath
from irspnc.waveform.delivery import Ack, Collector, Delivery, Sender
from irspnc.waveform.frame import MAX_PACKET_BYTES, SEQUENCE_MODULUS, Frame, Kind, Label, Packet
from irspnc.waveform.layout import CYCLIC_PREFIX, FFT_SIZE, FREQUENCIES, burst_samples
from irspnc.waveform.receive import Arrival, Receiver, Reception
from irspnc.waveform.transmit import beacon_burst, relay_burst, source_burst

__all__ = [
    "CYCLIC_PREFIX",
    "FFT_SIZE",
    "FREQUENCIES",
    "MAX_PACKET_BYTES",
    "SEQUENCE_MODULUS",
    "Ack",
    "Air",
    "Arrival",
    "Collector",
    "Delivery",
    "Frame",
    "Impairments",
    "Kind",
    "Label",
    "Node",
    "Packet",
    "Receiver",
    "Reception",
    "Sender",
    "beacon_burst",
    "burst_samples",
    "draw_multipath",
    "relay_burst",
    "source_burst",
]
