"""Bursts through the air to a receiver that has only samples."""

import numpy as np
import pytest

from irspnc import model
from irspnc.model.detectors import DETECTORS
from irspnc.waveform import (
    MAX_PACKET_BYTES,
    Air,
    Frame,
    Impairments,
    Kind,
    Node,
    Packet,
    Receiver,
    beacon_burst,
    burst_samples,
    demap,
    draw_multipath,
    relay_burst,
    source_burst,
)
from irspnc.waveform.estimate import Estimate
from irspnc.waveform.layout import GUARD_BEFORE, in_slot, slot_samples

SOURCES = (Node(0.03, 0, 5), Node(-0.02, 3.4, -8))


def air(snr=20, senders=SOURCES, antennas=2, columns=2, spread=0.7, seed=1, **impairments):
    paths = draw_multipath(np.random.default_rng(seed), 0, antennas, columns, spread)
    return Air(paths, snr, senders, impairments=Impairments(**impairments), seed=seed)


def pair(sizes=(300, 300), sequence=0):
    rng = np.random.default_rng(sequence)
    return [
        None if size is None else Packet(source, sequence, rng.bytes(size))
        for source, size in enumerate(sizes, 1)
    ]


def xor(packets):
    first, *others = (Frame.of(packet) for packet in packets if packet)
    return first ^ others[0] if others else first


def slot(packets, modulation="qpsk"):
    size = slot_samples(max(len(packet.payload) for packet in packets if packet), modulation)
    return np.stack(
        [in_slot(source_burst(p, modulation) if p else np.zeros(0), size) for p in packets]
    )


def frames(samples, **options):
    return [r.frame for r in Receiver(len(samples), **options).feed(samples) if r.frame]


@pytest.mark.parametrize("payload", [bytes(1500), b"\xff" * 1500, bytes(range(250)) * 6])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_bursts_stay_inside_full_scale_and_leave_dc_empty(payload, modulation):
    burst = source_burst(Packet(2, 0, payload), modulation)
    assert len(burst) == burst_samples(1500, modulation)
    assert np.abs(burst).max() <= 0.7
    assert burst.std() == pytest.approx(0.2, rel=0.02)
    spectrum = (np.abs(np.fft.fft(burst[160:].reshape(-1, 80)[:, 16:])) ** 2).mean(axis=0)
    assert spectrum[[0, *range(27, 38)]].max() < 1e-4 * spectrum[1:27].min()


@pytest.mark.parametrize("sizes", [(300, 300), (5, 700), (700, 0), (0, 0), (90, None), (None, 90)])
@pytest.mark.parametrize("detector", ["ml", "sum-difference", "nnc"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_relay_decodes_the_xor_of_whatever_is_sent(sizes, detector, modulation):
    sent = pair(sizes)
    assert frames(air().propagate(slot(sent, modulation)), detector=detector) == [xor(sent)]


@pytest.mark.parametrize("detector", ["ml", "nnc"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_soft_bits_are_the_models_but_for_the_max_log_rule(detector, modulation):
    rng = np.random.default_rng(2)
    channel = np.array([[1 + 0.2j, 0.3 - 0.5j], [0.1 + 0.4j, -1 + 0.3j]])
    received = rng.standard_normal((2, 104, 2)).view(complex)[..., 0].astype(np.complex64)
    response = np.repeat(channel.T[..., None], 52, axis=2).astype(np.complex64, order="C")
    known = Estimate(response, np.full(2, 0.05), np.zeros((2, 2)), *np.zeros((4, 2)))
    matched = demap.Matched(received.reshape(2, 2, 52), known, slice(0, 2))
    bits = 1 + (modulation == "qpsk")
    ours = demap.soft_xor(matched, DETECTORS[detector], modulation).reshape(104, 2)[:, :bits]
    exact = -model.xor_llrs(received, channel, 0.05, detector, modulation)
    assert np.abs(exact).mean() > 10
    assert np.abs(ours - exact).max() < np.log(4)


def test_sum_and_difference_are_those_of_the_papers_combiner():
    (heard,) = Receiver(constellations=True).feed(air(40).propagate(slot(pair(), "bpsk")))
    total, difference = heard.symbols
    assert np.abs(np.abs(total) + np.abs(difference) - 2).mean() < 0.3
    assert np.abs(total * difference).mean() < 0.4  # one is 0 wherever the other is 2 or -2


def test_each_sources_time_frequency_channel_and_snr_are_measured():
    senders = (Node(1.25, -2.3), Node(1.15, 4.6))
    link = air(15, senders, spread=0, jitter=0, phase_noise_deg=0)
    (heard,) = Receiver().feed(link.propagate(slot(pair((1500, 1500)))))
    for stream, (arrival, sender) in enumerate(zip(heard.arrivals, senders, strict=True)):
        gains = np.abs(link.taps[0, :, stream])
        assert arrival.position == pytest.approx(GUARD_BEFORE + sender.delay, abs=0.05)
        assert arrival.cfo == pytest.approx(sender.cfo, abs=1e-3)
        assert arrival.snr_db == pytest.approx(15 + 10 * np.log10(gains @ gains), abs=2)
        measured = np.abs(heard.channel[..., stream]).mean(axis=0) / link.gain
        assert measured == pytest.approx(gains, abs=0.05)


def test_silent_source_is_never_reported():
    link, receiver = air(), Receiver()
    sent = slot(pair((0, None)))
    assert not any(receiver.feed(link.propagate(sent))[0].arrivals[1] for _ in range(300))


@pytest.mark.parametrize(
    "link",
    [
        {"senders": (Node(-1.8, -5, 40), Node(-1.65, 4, -40))},
        {"spread": 2.5},
        {"phase_noise_deg": 3},
        {"dc_offset": 0.5},
        {"clip_db": 3},
        {"overdrive_db": 12},
    ],
    ids=str,
)
def test_longest_packets_cross_a_rude_air(link):
    sent = pair((MAX_PACKET_BYTES, MAX_PACKET_BYTES))
    assert frames(air(**link).propagate(slot(sent))) == [xor(sent)]


@pytest.mark.parametrize("level", [1e-25, 1e-6, 32768, 1e25])
def test_signal_level_does_not_matter(level):
    assert frames(air().propagate(slot(pair())) * np.float32(level)) == [xor(pair())]


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_destination_decodes_the_broadcast(antennas, modulation):
    frame = xor(pair((200, 900)))
    link = air(senders=[Node(-1.4, 2.5, 20)], antennas=1, columns=antennas)
    (heard,) = Receiver(1).feed(link.propagate(in_slot(relay_burst(frame, modulation, antennas))))
    assert (heard.frame, heard.from_relay) == (frame, True)


@pytest.mark.parametrize("antenna", [0, 1])
def test_alamouti_survives_the_loss_of_either_antenna(antenna):
    assert frames(relay_burst(xor(pair()))[antenna : antenna + 1]) == [xor(pair())]


def test_beacon_gives_the_relays_time_and_frequency():
    link = air(senders=[Node(1.41, 7.3)], antennas=1, spread=0, jitter=0)
    (heard,) = Receiver(1).feed(link.propagate(in_slot(beacon_burst(77))))
    assert heard.frame.packet() == Packet(1, 77, kind=Kind.BEACON)
    assert heard.position == pytest.approx(GUARD_BEFORE + 7.3, abs=0.1)
    assert heard.cfo == pytest.approx(1.41, abs=0.01)


def test_destination_picks_its_own_source_out_of_a_leak():
    sent = pair()
    heard = (slot(sent) * [[0.25], [1]]).sum(axis=0, keepdims=True)
    assert frames(heard, source=2) == [Frame.of(sent[1])]


@pytest.mark.parametrize("chunk", [1, 97, 5000])
def test_bursts_with_no_gap_come_out_by_their_last_sample_however_the_stream_is_cut(chunk):
    sent = [pair((size, None), size)[0] for size in (40, 0, 9)]
    stream, receiver = np.concatenate([source_burst(packet) for packet in sent]), Receiver(1)
    found = [r for n in range(0, len(stream), chunk) for r in receiver.feed(stream[n : n + chunk])]
    assert [reception.frame.packet() for reception in found] == sent


def noise(count):
    return 0.1 * np.random.default_rng(3).standard_normal((2, count, 2)).view(complex)[..., 0]


def overwritten(samples, span, value):
    samples[:, span] = value
    return samples


FAULTS = {
    "noise": lambda _: noise(1_000_000),
    "silence": lambda _: np.zeros((2, 300_000)),
    "dc": lambda _: np.ones((2, 50_000)),
    "tone": lambda _: np.exp(0.4j * np.arange(50_000)) + noise(50_000),
    "cut in the short preamble": lambda burst: burst[:, :150],
    "cut in the long preamble": lambda burst: burst[:, :400],
    "cut in the header": lambda burst: burst[:, :700],
    "cut in the body": lambda burst: burst[:, :3000],
    "no beginning": lambda burst: burst[:, 600:],
    "samples lost": lambda burst: np.delete(burst, slice(5000, 5333), axis=1),
    "body of zeros": lambda burst: overwritten(burst, slice(1000, None), 0),
    "all nan": lambda burst: burst * np.nan,
    "nan in the body": lambda burst: overwritten(burst, slice(4000, 6000), np.nan),
    "infinity in the preamble": lambda burst: overwritten(burst, slice(100, 600), np.inf),
    "huge in the header": lambda burst: overwritten(burst, slice(600, 900, 7), 3e38),
    "huge in the body": lambda burst: overwritten(burst, slice(4000, 6000, 7), 3e38),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", FAULTS)
def test_fault_yields_no_packet_and_the_next_burst_is_decoded(fault):
    link, good = air(), pair((30, 30), 1)
    spoiled = FAULTS[fault](link.propagate(slot(pair((1500, 1500)))))
    assert frames(np.hstack([spoiled, link.propagate(slot(good))])) == [xor(good)]


@pytest.mark.filterwarnings("error")
def test_random_damage_never_yields_a_wrong_frame():
    rng, receiver, sent = np.random.default_rng(4), Receiver(), pair((60, 45))
    clean = air().propagate(slot(sent))
    for _ in range(300):
        begin, length = rng.integers(clean.shape[1]), rng.integers(1, 400)
        junk = rng.integers(0, 2**32, (2, 2 * length), np.uint32).view(np.complex64)
        filling = [junk, junk[:, :0], clean[:, :length], 0 * clean[:, :length]][rng.integers(4)]
        damaged = np.hstack([clean[:, :begin], filling, clean[:, begin + length :]])
        assert {r.frame for r in receiver.feed(damaged)} <= {None, xor(sent), *map(Frame.of, sent)}
    assert receiver.feed(clean)[-1].frame == xor(sent)


def test_restart_reports_the_cut_burst_and_keeps_the_streams_time():
    receiver, burst = Receiver(1), source_burst(Packet(1, 3, bytes(500)))
    assert receiver.feed(burst[:2000]) == []
    (cut,) = receiver.restart(10**12)
    assert (cut.frame, cut.labels[0].sequence) == (None, 3)
    assert receiver.feed(burst)[0].position == pytest.approx(10**12, abs=0.05)
