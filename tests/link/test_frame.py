"""The frame's bytes, and the code that carries them."""

import contextlib
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnuradio import blocks, fec, gr
from irspnc import InputError
from irspnc.waveform import MAX_PACKET_BYTES, SEQUENCE_MODULUS, Frame, Kind, Packet, coding
from irspnc.waveform.frame import HEADER_BYTES, Format, linear_crc, pack_header, parse_header

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)


def packets(source):
    sequences = st.integers(0, SEQUENCE_MODULUS - 1)
    return st.builds(
        Packet, st.just(source), sequences, st.binary(max_size=80), st.sampled_from(Kind)
    )


frames = st.one_of(
    st.builds(Frame.of, packets(1) | packets(2)),
    st.builds(lambda a, b: Frame.of(a) ^ Frame.of(b), packets(1), packets(2)),
)


def bitwise_crc(data):
    register = 0
    for byte in reversed(data):
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0xEDB88320 * (register & 1)
    return register


def test_frame_has_the_documented_bytes():
    label = bytes.fromhex("12 0002 000007")
    header = bytes(6) + label
    sent = Frame.of(Packet(2, 7, b"hi")).to_bytes()
    assert sent[:16] == header + bitwise_crc(header).to_bytes(4, "big")
    check = bitwise_crc(b"hi") ^ zlib.crc32(label)
    assert sent[16:] == bytes(4) + check.to_bytes(4, "big") + b"hi"


@seeded
@given(st.binary(max_size=40))
def test_crc_matches_a_shift_register(data):
    assert linear_crc(data) == bitwise_crc(data)


@seeded
@given(packets(1), packets(2))
def test_xor_of_the_bytes_is_a_frame_that_gives_back_either_packet(a, b):
    one, two = (np.frombuffer(Frame.of(packet).to_bytes(), np.uint8) for packet in (a, b))
    size = max(one.size, two.size)
    padded = np.pad(one, (0, size - one.size)) ^ np.pad(two, (0, size - two.size))
    mixed = Frame.from_bytes(padded.tobytes())
    assert (mixed.without(a), mixed.without(b), mixed.packet()) == (b, a, None)


@seeded
@given(frames, st.data())
def test_flipped_bits_and_cuts_are_refused(frame, data):
    whole = frame.to_bytes()
    assert Frame.from_bytes(whole) == frame
    damaged = bytearray(whole)
    for bit in data.draw(st.sets(st.integers(0, 8 * len(whole) - 1), min_size=1, max_size=3)):
        damaged[bit // 8] ^= 1 << bit % 8
    with pytest.raises(ValueError, match=r"header|body"):
        Frame.from_bytes(whole[: data.draw(st.integers(0, len(whole) - 1))])
    # The same flip in both check words cancels at the relay, and is caught where the XOR is undone.
    with contextlib.suppress(ValueError):
        survivor = Frame.from_bytes(bytes(damaged))
        assert len(survivor.labels) == 2
        assert survivor.body[8:] == frame.body[8:]


@seeded
@given(st.binary(min_size=12, max_size=12), st.binary(max_size=40))
def test_any_fields_under_a_good_crc_are_parsed_exactly_or_refused(fields, body):
    fields = bytes([fields[0] & 0x3F, fields[1] & 0xEF, *fields[2:6]]) + fields[6:] * (
        fields[6] & 1
    )
    fields = fields.ljust(12, b"\0")
    header = fields + bitwise_crc(fields).to_bytes(4, "big")
    with contextlib.suppress(ValueError):
        labels, form = parse_header(header)
        assert pack_header(labels, form) == header
        assert all(label.length <= MAX_PACKET_BYTES for label in labels)
        assert Frame.from_bytes(header + body).body == body


def test_header_of_version_2_has_the_documented_bytes_and_opens_as_the_same_frame():
    frame = Frame.of(Packet(2, 7, b"hi"))
    header = pack_header(frame.labels, Format("16qam", "ldpc-3/4"))
    assert header[:12] == bytes(6) + bytes.fromhex("26 6002 000007")
    assert Frame.from_bytes(header + frame.body) == frame


@pytest.mark.parametrize("label", ["27 0000 000001", "24 a000 000001"])
def test_unknown_modulation_or_code_is_refused(label):
    fields = bytes.fromhex(label) + bytes(6)
    with pytest.raises(ValueError, match="unknown"):
        parse_header(fields + bitwise_crc(fields).to_bytes(4, "big"))


def test_later_version_is_named():
    fields = bytes.fromhex("32 0000 000001") + bytes(6)
    with pytest.raises(ValueError, match="version 3"):
        parse_header(fields + bitwise_crc(fields).to_bytes(4, "big"))


def test_zeros_are_no_frame_and_no_body():
    with pytest.raises(ValueError, match="no packet"):
        Frame.from_bytes(bytes(HEADER_BYTES))
    frame = Frame.of(Packet(1, 0, bytes(20)))
    with pytest.raises(ValueError, match="CRC"):
        Frame(frame.labels, bytes(len(frame.body)))


def test_other_packet_of_the_same_number_does_not_undo_an_xor():
    mixed = Frame.of(Packet(1, 5, b"before")) ^ Frame.of(Packet(2, 9, b"secret"))
    assert mixed.without(Packet(1, 5, b"behind")) is None


def test_oversized_packet_is_refused():
    with pytest.raises(InputError, match="4096"):
        Packet(1, 0, bytes(MAX_PACKET_BYTES + 1))


def test_encoder_is_that_of_gr_fec():
    data = np.random.default_rng(0).bytes(50)
    encoder = fec.cc_encoder_make(400, 7, 2, [109, 79], 0, fec.CC_TERMINATED, False)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    bits = blocks.vector_source_b(np.unpackbits(np.frombuffer(data, np.uint8)).tolist())
    flowgraph.connect(bits, fec.encoder(encoder, 1, 1), sink)
    flowgraph.run()
    assert coding.encode(data).tolist() == list(sink.data())


def test_viterbi_finds_the_likeliest_of_all_codewords():
    rng = np.random.default_rng(1)
    book = 1.0 - 2 * np.array([coding.encode(bytes([byte])) for byte in range(256)])
    for _ in range(200):
        llrs = book[rng.integers(256)] + 2 * rng.standard_normal(book.shape[1])
        assert coding.decode(llrs) == bytes([np.argmax(book @ llrs)])
