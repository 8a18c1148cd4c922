"""The relay's packet error rate, beside that of a receiver that is told the truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np

from irspnc.choices import DETECTORS
from irspnc.errors import require_choice, require_count
from irspnc.model.arrays import ComplexArray, FloatArray
from irspnc.model.cascade import Cascade
from irspnc.model.design import Design
from irspnc.model.surface import quantize
from irspnc.optimize.training import Trainer, surface_bits, wideband_phases
from irspnc.optimize.training_fit import BAND
from irspnc.waveform import Frame, Kind, Packet, Receiver, decode, layout, source_burst, sync
from irspnc.waveform.air import (
    PHASE_STEP,
    Air,
    draw_multipath,
    frequency_response,
    surface_coefficients,
)
from irspnc.waveform.estimate import LONG_MIDDLES, Estimate
from irspnc.waveform.frame import MAX_PACKET_BYTES
from irspnc.waveform.layout import FFT_SIZE, FREQUENCIES, GUARD_BEFORE, SYMBOL_SAMPLES
from irspnc.waveform.scene import MAX_LINK_ELEMENTS, Scene

__all__ = ["PacketErrors", "PacketStudy"]


@dataclass(frozen=True)
class PacketErrors:
    """Of `packets` pairs sent at this SNR, the relay `missed` some and `failed` on others."""

    snr: float
    packets: int
    missed: int
    failed: int
    genie_failed: int

    @property
    def rate(self) -> float:
        """With missed bursts counted."""
        return (self.missed + self.failed) / self.packets

    @property
    def genie_rate(self) -> float:
        return self.genie_failed / self.packets

    def as_dict(self) -> dict[str, float]:
        """The keys that `per` prints as JSON, and the columns of its table."""
        rates = {"packet_error_rate": self.rate, "genie_packet_error_rate": self.genie_rate}
        return asdict(self) | rates


@dataclass(frozen=True)
class PacketStudy:
    """Both sources send to the relay, over a channel that is drawn again for each fade.

    The phases come from the true channel unless `trained`. The seed is `design.seed`, and every SNR
    meets the same channels, payloads and impairments.
    """

    elements: int = 32
    design: Design = field(default_factory=lambda: Design(objective="xor"))
    scene: Scene = field(default_factory=Scene)
    modulation: str = "qpsk"
    detector: str = "ml"
    packet_bytes: int = 1500
    packets_per_fade: int = 1
    trained: bool = False

    def __post_init__(self) -> None:
        require_count("the number of elements", self.elements, 1, MAX_LINK_ELEMENTS)
        require_choice("detector", self.detector, DETECTORS)
        require_count("the packet size in bytes", self.packet_bytes, 1, MAX_PACKET_BYTES)
        require_count("the packets in each fade", self.packets_per_fade, 1, 2**31)

    def count(
        self, snr: float, packets: int, on_packet: Callable[[], object] | None = None
    ) -> PacketErrors:
        """Send this many pairs of packets at an SNR in dB, to both receivers."""
        require_count("the number of packets", packets, 1, 2**31)
        rng, receiver = np.random.default_rng(self.design.seed), Receiver(2, self.detector)
        missed = failed = genie_failed = 0
        for number in range(packets):
            if number % self.packets_per_fade == 0:
                air = self.draw_air(snr, number // self.packets_per_fade)
                self.set_surface(air, self.choose_phases(air, rng))
            pair = [Packet(s, number % 2**24, rng.bytes(self.packet_bytes)) for s in (1, 2)]
            sent = Frame.of(pair[0]) ^ Frame.of(pair[1])
            heard = air.propagate(both_sending(pair, self.modulation))
            found = receiver.feed(heard) + receiver.restart(0)
            missed += not found
            failed += bool(found) and all(reception.frame != sent for reception in found)
            genie_failed += genie_receive(heard, air, sent, self.modulation, self.detector) != sent
            if on_packet:
                on_packet()
        return PacketErrors(snr, packets, missed, failed, genie_failed)

    def draw_air(self, snr: float, fade: int) -> Air:
        """The air to the relay in one fade."""
        scene, seed = self.scene, self.design.seed
        elements = 0 if self.design.phases == "none" else self.elements
        paths = draw_multipath(
            np.random.default_rng([seed, fade]), elements, 2, 2, scene.delay_spread
        )
        return Air(paths, snr, scene.sources, None, scene.impairments, seed, f"fade {fade}")

    @property
    def _on_state(self) -> complex | None:
        return self.scene.on_state if surface_bits(self.design) == 1 else None

    def set_surface(self, air: Air, phases: FloatArray) -> None:
        air.coefficients = surface_coefficients(phases, self._on_state)

    def choose_phases(self, air: Air, rng: np.random.Generator) -> FloatArray:
        if self.design.phases in ("none", "random"):
            phases = rng.uniform(0, 2 * np.pi, air.paths.elements)
            return quantize(phases, self.design.bits) if self.design.bits else phases
        return self.train(air)[0] if self.trained else self.true_phases(air)

    def true_phases(self, air: Air) -> FloatArray:
        """The phases that a controller would choose if it knew every path and the true states."""
        direct, reflected = (
            frequency_response(taps)[BAND // 2 :: BAND]
            for taps in (air.paths.direct, air.paths.reflected)
        )
        if (on := self._on_state) is not None:  # the same surface, in terms of states +1 and -1
            direct += reflected.sum(axis=1) * ((1 + on) / 2)
            reflected *= (1 - on) / 2
        return wideband_phases(Cascade(direct, reflected), air.noise_power, self.design)

    def train(self, air: Air, lost: float = 0.0) -> tuple[FloatArray, int]:
        """Trained phases, and the patterns that it took. A share of the bursts may be `lost`."""
        trainer = Trainer(self.elements, FREQUENCIES, self.design, seed=self.design.seed)
        receiver, rng = Receiver(2), np.random.default_rng(self.design.seed)
        slot = both_sending(
            [Packet(source, 0, kind=Kind.TRAINING) for source in (1, 2)], self.modulation
        )
        patterns = 0
        while probe := trainer.next_probe():
            patterns += 1
            self.set_surface(air, probe.phases)
            if rng.random() >= lost:
                for reception in receiver.feed(air.propagate(slot)):
                    trainer.record(probe.index, reception.channel, reception.noise_power)
        return trainer.phases, patterns


def both_sending(pair: list[Packet], modulation: str) -> ComplexArray:
    """The slot, (2, samples), in which the sources send these packets of equal length."""
    return layout.in_slot(np.stack([source_burst(packet, modulation) for packet in pair]))


def weaker_snr_db(air: Air) -> float:
    """The true SNR of the weaker source: the mean over subcarriers of the sum over antennas."""
    gains = (np.abs(frequency_response(air.taps)) ** 2).sum(axis=1).mean(axis=0)
    return float(10 * np.log10(gains.min() / air.noise_power))


def genie_receive(
    heard: ComplexArray, air: Air, sent: Frame, modulation: str, detector: str
) -> Frame | None:
    """Decode the air's last slot, given its header, timing, offsets, channel and phase noise."""
    header = decode.Header(sent.labels, modulation, from_relay=False)
    return decode.read_body(*genie_estimate(heard, air, header.symbols), header, detector)


def genie_estimate(heard: ComplexArray, air: Air, symbols: int) -> tuple[ComplexArray, Estimate]:
    """The cells of the air's last slot, and the truth about their channel."""
    taps = air.taps
    profile = (np.abs(taps) ** 2).sum(axis=(1, 2))
    spread = profile @ np.arange(len(profile)) / profile.sum()
    start = GUARD_BEFORE + round(np.mean([passage.delay for passage in air.passages]) + spread)
    cfo = float(np.mean([passage.cfo for passage in air.passages]))
    cells = sync.demodulate(np.ascontiguousarray(heard), start, symbols, cfo, 1 / air.gain)

    first = start + layout.SHORT_SAMPLES + layout.CYCLIC_PREFIX - sync.BACKOFF
    windows = first + SYMBOL_SAMPLES * np.arange(symbols)[:, None] + np.arange(FFT_SIZE)
    response, phase = frequency_response(taps).transpose(2, 1, 0).copy(), []
    for stream, passage in enumerate(air.passages):
        step, within = np.divmod(windows, PHASE_STEP)
        turned = passage.cfo * within - cfo * (windows - start)
        phase.append((passage.phase[step] + 2 * np.pi * turned / FFT_SIZE).mean(axis=1))
        middle = windows[0].mean() + SYMBOL_SAMPLES * LONG_MIDDLES[stream]
        late = GUARD_BEFORE + passage.delay + passage.drift * middle - start
        response[stream] *= np.exp(-2j * np.pi * FREQUENCIES * late)
    truth = Estimate(
        np.ascontiguousarray(response, np.complex64),
        noise=np.full(len(heard), air.noise_power),
        phase=np.array(phase),
        drift=np.array([passage.drift * SYMBOL_SAMPLES for passage in air.passages]),
        cfo=np.array([passage.cfo - cfo for passage in air.passages]),
        delay=np.zeros(2),
        snr=(np.abs(response) ** 2).sum(axis=1).mean(axis=1) / air.noise_power,
    )
    return cells, truth
