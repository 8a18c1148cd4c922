"""What sources, the relay and destinations do in their slots."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from irspnc.control.protocol import Message
from irspnc.files.messages import save_messages, unpack_message
from irspnc.files.recording import Recorder
from irspnc.files.testbed import Testbed
from irspnc.model.arrays import ComplexArray
from irspnc.radio.alignment import Clock
from irspnc.radio.replay import describe, is_uplink_data
from irspnc.radio.schedule import Schedule, Use
from irspnc.radio.station import Duty
from irspnc.waveform import (
    FFT_SIZE,
    Ack,
    Arrival,
    Collector,
    Delivery,
    Frame,
    Kind,
    Packet,
    Receiver,
    Reception,
    Sender,
    beacon_burst,
    burst_samples,
    relay_burst,
    source_burst,
)

RELAY_ANTENNAS = 2
_MAX_WAITING_FRAMES = 8


def _receive_slot(receiver: Receiver, tick: int, samples: ComplexArray) -> list[Reception]:
    """The bursts in one slot's samples, with positions in ticks."""
    receiver.restart(tick)
    return receiver.feed(samples)


class Destination(Duty):
    """Collects both messages. In the two-way relay it shares a radio with source `side`."""

    def __init__(self, side: int, out: Path | None, own: bytes | None, inputs: list[Path]) -> None:
        self._overhears = own is None
        self._sources = (1, 2) if own is None else (3 - side,)
        self._messages = {} if own is None else {side: own}
        self._collector = Collector(sources=self._sources)
        self._receivers = {
            Use.BROADCAST: Receiver(antennas=1),
            Use.UPLINK: Receiver(antennas=1, source=side),
        }
        self._folder = out and out / f"d{side}"
        self._inputs = inputs
        self._transferring = False
        self._snr_db: float | None = None

    def follow(self, plan: Message) -> None:
        self._transferring = plan.get("phase", str) == "transfer"

    def listens(self, use: Use, start: int) -> bool:
        wanted = use is Use.BROADCAST or (use is Use.UPLINK and self._overhears)
        return wanted and self._transferring

    def hear(self, use: Use, start: int, tick: int, samples: ComplexArray) -> None:
        for heard in _receive_slot(self._receivers[use], tick, samples):
            if heard.from_relay and heard.arrivals[0]:
                self._snr_db = _rounded(heard.arrivals[0].snr_db)
            if heard.frame and heard.frame.kind == Kind.DATA:
                self._keep(self._collector.receive(heard.frame))

    def remember(self, packet: Packet) -> None:
        """Know a packet because this node sent it."""
        self._keep(self._collector.remember(packet))

    def _keep(self, deliveries: list[Delivery]) -> None:
        for delivery in deliveries:
            message = unpack_message(delivery.message)
            if delivery.source not in self._messages and message and message.intact:
                self._messages[delivery.source] = delivery.message
                # Saved before the next status, so the controller never hears of an unsaved file.
                if self._folder and len(self._messages) == 2:
                    both = [self._messages[1], self._messages[2]]
                    save_messages(self._folder, both, inputs=self._inputs)

    def status(self, tick: int) -> dict[str, Any]:
        return {
            "acks": {str(s): self._collector.ack(s).to_json() for s in self._sources},
            "holds": sorted(self._messages),
            "broadcast_snr_db": self._snr_db,
        }


class Source(Duty):
    """Sends probes while the surface trains, and then its message until all have it."""

    def __init__(
        self,
        testbed: Testbed,
        schedule: Schedule,
        side: int,
        message: bytes,
        on_packet: Callable[[Packet], None] | None = None,
    ) -> None:
        self._side, self._message, self._on_packet = side, message, on_packet
        self._modulation = testbed.link.modulation
        self._cycle_seconds = schedule.period / testbed.radio.sample_rate
        self._listeners = [role for role in testbed.destinations if role != f"source{side}"]
        # A packet waits one lead here and one at the relay before anyone can acknowledge it.
        round_trip = math.ceil(2 * testbed.radio.lead / self._cycle_seconds) + 4
        self._sender = Sender(
            side, tuple(self._listeners), testbed.link.packet_bytes, retry_after=2 * round_trip
        )
        self._sender.submit(message)
        self._probe = source_burst(Packet(side, 0, kind=Kind.TRAINING))
        self._longest_pause = schedule.period
        self._phase = "waiting"
        self._probes = range(0)  # the ticks during which probes are on the air
        self._filled: collections.deque[bool] = collections.deque([False], maxlen=round_trip)
        self._data_slots = 0

    def follow(self, plan: Message) -> None:
        self._phase = plan.get("phase", str)
        receivers: dict[str, Any] = plan.get("receivers", dict)
        for role, report in receivers.items():
            if role in self._listeners:
                self._sender.acknowledge(role, Ack.from_json(report["ack"]))
                if self._sender.idle and not report["complete"]:  # it restarted, and lost it
                    self._sender.submit(self._message)

    def send(self, use: Use, start: int) -> ComplexArray | None:
        if use is Use.PROBE and self._phase == "training":
            unbroken = self._probes and start - self._probes.stop < self._longest_pause
            self._probes = range(self._probes.start if unbroken else start, start + 1)
            return self._probe
        if use is not Use.UPLINK or self._phase != "transfer":
            return None
        self._data_slots += not self._sender.idle
        packet = self._sender.next_packet()
        self._filled.append(packet is not None)
        if packet is None:
            return None
        if self._on_packet:
            self._on_packet(packet)
        return source_burst(packet, self._modulation)

    def status(self, tick: int) -> dict[str, Any]:
        return {
            "probing": tick in self._probes,
            "busy": all(self._filled),
            "bytes": len(self._message),
            "acknowledged_bytes": min(self._sender.acknowledged_bytes, len(self._message)),
            "packets": self._sender.packets,
            "retransmissions": self._sender.retransmissions,
            "sending_seconds": self._data_slots * self._cycle_seconds,
        }


class Relay(Duty):
    """Sends the beacon, measures probes for the controller, and forwards what it decodes."""

    def __init__(
        self,
        testbed: Testbed,
        clock: Clock,
        report: Callable[[Message], None],
        recorder: Recorder | None,
    ) -> None:
        self._testbed, self._clock, self._report, self._recorder = testbed, clock, report, recorder
        self._receiver = Receiver(antennas=RELAY_ANTENNAS, detector=testbed.link.detector)
        self._beacon = beacon_burst(0) if testbed.alignment == "beacon" else None
        self._waiting: collections.deque[Frame] = collections.deque(maxlen=_MAX_WAITING_FRAMES)
        self._phase = "waiting"
        self._probe: int | None = None
        self._measure_after = math.inf
        self._surface: dict[str, Any] | None = None
        self._slots: list[float | str] = []
        self._arrivals: list[dict[str, float | None] | None] = [None, None]
        self._counts = {"forwarded": 0, "damaged": 0}

    def follow(self, plan: Message) -> None:
        self._phase = plan.get("phase", str)
        # Kept for a controller that restarts, which then need not train again.
        self._surface = plan.fields.get("surface") or self._surface
        if (probe := plan.fields.get("probe")) != self._probe:
            # The pattern is up by now, so any slot that has yet to start will see it.
            self._probe = probe
            self._measure_after = math.inf if probe is None else self._clock.now()

    def record(self, tick: int, samples: ComplexArray) -> None:
        if self._recorder:
            self._recorder.write(tick, samples)

    def listens(self, use: Use, start: int) -> bool:
        if use is Use.PROBE:
            return start > self._measure_after
        return use is Use.UPLINK and self._phase == "transfer"

    def hear(self, use: Use, start: int, tick: int, samples: ComplexArray) -> None:
        bursts = [b for b in _receive_slot(self._receiver, tick, samples) if not b.from_relay]
        heard = bursts[0] if bursts else None
        # Just after the plan changes, a burst of the other kind may fall into the slot.
        if heard and heard.frame and is_uplink_data(heard) == (use is Use.UPLINK):
            self._note_arrivals(heard, start)
        if use is Use.PROBE:
            self._measure_after = math.inf
            self._report(_measurement(self._probe, heard))
        elif heard and heard.frame and is_uplink_data(heard):
            self._forward(heard, heard.frame)
        elif not (heard and heard.frame):
            self._counts["damaged"] += heard is not None
            self._slots.append("damaged" if heard else "silent")

    def _note_arrivals(self, heard: Reception, start: int) -> None:
        rate = self._testbed.radio.sample_rate
        for source, arrival in _senders(heard).items():
            self._arrivals[source - 1] = {
                "snr_db": _rounded(arrival.snr_db),
                "delay_us": _rounded((arrival.position - start) / rate * 1e6),
                "offset_hz": _rounded(arrival.cfo * rate / FFT_SIZE),
            }

    def _forward(self, heard: Reception, frame: Frame) -> None:
        self._waiting.append(frame)
        self._counts["forwarded"] += 1
        weakest = min((arrival.snr_db for arrival in _senders(heard).values()), default=0.0)
        self._slots.append(_rounded(weakest) or 0.0)
        if self._recorder:
            longest = max(label.length for label in frame.labels)
            length = burst_samples(longest, self._testbed.link.modulation)
            self._recorder.annotate(round(heard.position), length, describe(frame))

    def send(self, use: Use, start: int) -> ComplexArray | None:
        if use is Use.BEACON:
            return self._beacon
        if use is Use.BROADCAST and self._waiting and self._phase == "transfer":
            frame = self._waiting.popleft()
            return relay_burst(frame, self._testbed.link.modulation, RELAY_ANTENNAS)
        return None

    def status(self, tick: int) -> dict[str, Any]:
        slots, self._slots = self._slots, []
        return {
            **self._counts,
            "slots": slots,
            "arrivals": list(self._arrivals),
            "surface": self._surface,
            "recording": self._recorder and str(self._recorder.path),
        }

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()


def _senders(heard: Reception) -> dict[int, Arrival]:
    """The arrival of each source that the header names."""
    arrivals = {label.source: heard.arrivals[label.source - 1] for label in heard.labels}
    return {source: arrival for source, arrival in arrivals.items() if arrival}


def _rounded(value: float) -> float | None:
    return round(float(value), 1) + 0.0 if math.isfinite(value) else None


def _measurement(probe: int | None, heard: Reception | None) -> Message:
    if heard is None:
        return Message("measurement", {"probe": probe})
    fields = {"probe": probe, "noise_power": float(heard.noise_power)}
    return Message("measurement", fields, {"channel": heard.channel})
