"""802.11n's LDPC codes: their structure, their decoder, and a published error rate."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from irspnc.waveform import coding, ldpc
from irspnc.waveform.rates import CODES, code_rate

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
SHORT = ldpc.Code(
    """
    17 13 8 21 9 3 18 12 10 0 4 15 19 2 5 10 26 19 13 13 1 0 - -
    3 12 11 14 11 25 5 18 0 9 2 26 26 10 24 7 14 20 4 2 - 0 0 -
    22 16 4 3 10 21 12 5 21 14 19 5 - 8 5 18 11 5 5 15 0 - 0 0
    7 7 14 14 4 16 16 24 24 10 1 7 15 6 10 26 8 18 21 14 1 - - 0
    """,
    lifting=27,
)
"""The standard's (648, 540)."""


def check_matrix(code):
    eye = np.eye(code.lifting, dtype=np.float32)
    return np.block([[np.roll(eye, s, axis=1) * (s >= 0) for s in row] for row in code.shifts])


def received(code, ebn0_db, count):
    rng = np.random.default_rng(0)
    data = rng.integers(0, 2, (count, code.data_bits), np.uint8)
    sent = 1.0 - 2 * np.hstack([data, code.parity(data)])
    variance = code.length / code.data_bits / 2 / 10 ** (ebn0_db / 10)
    return data, (rng.normal(sent, variance**0.5) * 2 / variance).astype(np.float32)


@pytest.mark.parametrize("name", CODES[1:])
def test_codewords_meet_every_check_of_the_standards_matrix(name):
    code = ldpc.of_rate(code_rate(name))
    assert (code.length, code.data_bits) == (1944, 1944 * code_rate(name))
    data, _ = received(code, 0, 5)
    assert not (check_matrix(code) @ np.hstack([data, code.parity(data)]).T % 2).any()


@seeded
@given(st.sampled_from(CODES), st.integers(1, 500), st.integers(1, 500))
def test_xor_of_codewords_of_unequal_length_is_the_codeword_of_the_xor(code, size1, size2):
    def xor(a, b):
        size = max(a.size, b.size)
        return np.pad(a, (0, size - a.size)) ^ np.pad(b, (0, size - b.size))

    rng = np.random.default_rng([size1, size2])
    first, second = (rng.integers(0, 256, size, np.uint8) for size in (size1, size2))
    mixed = xor(coding.encode(first.tobytes(), code), coding.encode(second.tobytes(), code))
    assert mixed.size == coding.coded_bits(max(size1, size2), code)
    assert np.array_equal(mixed, coding.encode(xor(first, second).tobytes(), code))
    assert coding.decode(4 - 8.0 * mixed, code) == xor(first, second).tobytes()


@seeded
@given(st.sampled_from(CODES[1:]), st.integers(1, 300))
def test_any_floats_decode_to_bytes_of_the_right_length(code, size):
    words = np.random.default_rng(size).integers(0, 2**32, coding.coded_bits(size, code), np.uint32)
    with np.errstate(invalid="ignore"):
        assert len(coding.decode(words.view(np.float32), code)) == size


def test_an_iteration_is_that_of_plain_layered_belief_propagation():
    def correction(x):
        return np.log(2) * max(1 - x / 5.8, 0) ** 4

    def box_plus(a, b):
        x, y = abs(a), abs(b)
        return np.sign(a * b) * (min(x, y) + correction(x + y) - correction(abs(x - y)))

    for a, b in np.random.default_rng(0).normal(0, 3, (300, 2)):
        exact = 2 * np.arctanh(np.tanh(a / 2) * np.tanh(b / 2))
        assert box_plus(a, b) == pytest.approx(exact, abs=0.03)
    (tuned,) = received(SHORT, 1, 1)[1]
    llrs, rows = tuned.astype(float), [np.flatnonzero(row) for row in check_matrix(SHORT)]
    messages = [0] * len(rows)
    for check, bits in [*enumerate(rows)] * 2:
        extrinsic = llrs[bits] - messages[check]
        before, after = (
            list(itertools.accumulate(side[:-1], box_plus, initial=1e4))
            for side in (extrinsic, extrinsic[::-1])
        )  # the approximation is not quite associative, so this is the kernel's order
        messages[check] = list(map(box_plus, before, after[::-1]))
        llrs[bits] = extrinsic + messages[check]
    assert SHORT.correct(tuned, iterations=2) == -1
    np.testing.assert_allclose(tuned, llrs, atol=1e-3)


def test_decoder_stops_as_soon_as_the_checks_hold():
    code = ldpc.of_rate(code_rate("ldpc"))
    iterations = [code.correct(received(code, ebn0, 1)[1][0]) for ebn0 in (20, 5, 2, -2)]
    assert iterations[0] == 0 < iterations[1] < iterations[2] < 15
    assert iterations[3] == -1


def test_frame_error_rate_is_that_of_aff3cts_reference():
    data, llrs = received(SHORT, 3.75, 6000)
    for block in llrs:
        SHORT.correct(block)
    assert ((llrs[:, :540] < 0) != data).any(axis=1).mean() == pytest.approx(2.0e-2, rel=0.3)
