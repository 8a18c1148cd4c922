"""The packet link's GNU Radio blocks."""

from irspnc.blocks.packet.air import packet_air
from irspnc.blocks.packet.control import link_control
from irspnc.blocks.packet.destination import packet_destination
from irspnc.blocks.packet.relay import packet_relay
from irspnc.blocks.packet.source import packet_source

__all__ = ["link_control", "packet_air", "packet_destination", "packet_relay", "packet_source"]
