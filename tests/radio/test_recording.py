"""SigMF and raw recordings, written here without the product's help where that is possible."""

import json
import os

import numpy as np
import pytest
import sigmf

from irspnc.errors import InputError, RunError
from irspnc.files.recording import Recorder, read_recording
from irspnc.hardware.replay import replay
from irspnc.waveform import Frame, Packet, source_burst

PAIRS = [[Packet(s, n, bytes([s, n]) * 40) for s in (1, 2)] for n in range(3)]
FRAMES = [Frame.of(first) ^ Frame.of(second) for first, second in PAIRS]


@pytest.fixture(scope="module")
def antennas():
    """(samples, 2): three XOR bursts in noise."""
    channel = np.array([[0.6, 0.4j], [0.3j, 0.5]])
    sent = [
        np.pad([source_burst(packet) for packet in pair], ((0, 0), (500, 500))) for pair in PAIRS
    ]
    clean = (channel @ np.hstack(sent)).T
    noise = np.random.default_rng(3).normal(0, 0.005, (len(clean), 4)).view(complex)
    return np.ascontiguousarray(clean + noise, np.complex64)


def as_bytes(samples, kind):
    return (samples if kind == "cf32" else (samples.view("f4") * 32767).astype("<i2")).tobytes()


def write_sigmf(stem, data, **facts):
    stem.with_suffix(".sigmf-data").write_bytes(data)
    known = {"version": "1.2.0", "datatype": "cf32_le", "sample_rate": 1e6, "num_channels": 2}
    top = {f"core:{key}": value for key, value in (known | facts).items()}
    meta = {"global": top, "captures": [{"core:sample_start": 0}], "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


def frames(recording):
    return [heard.frame for heard in replay(recording)]


@pytest.mark.parametrize("kind", ["cf32", "ci16"])
def test_sigmf_and_raw_files_of_either_type_give_the_packets(tmp_path, antennas, kind):
    write_sigmf(tmp_path / "x", as_bytes(antennas, kind), datatype=f"{kind}_le")
    for name in ("x", "x.sigmf-meta", "x.sigmf-data"):
        assert frames(read_recording(tmp_path / name)) == FRAMES
    (tmp_path / "raw").write_bytes(as_bytes(antennas, kind) + b"cut")
    assert frames(read_recording(tmp_path / "raw", datatype=kind, rate=1e6)) == FRAMES


def test_the_command_decodes_a_raw_file_of_one_antenna(cli, tmp_path, antennas):
    (tmp_path / "one.dat").write_bytes(as_bytes(antennas[:, 0].copy(), "ci16"))
    found = cli.json("decode", "one.dat", "--type=ci16", "--rate=2M", "--antennas=1")["packets"]
    assert [bytes.fromhex(packet["frame"]) for packet in found] == [f.to_bytes() for f in FRAMES]
    assert found[0]["seconds"] == pytest.approx(500 / 2e6, abs=1e-6)


def test_a_gap_starts_a_capture_and_an_old_recording_is_kept(tmp_path, antennas):
    for expected in ("relay", "relay-2"):
        recorder = Recorder(tmp_path / "relay", 2, 1e6, 5.53e9)
        recorder.write(70, antennas[:100].T)
        recorder.write(170, antennas[100:300].T)
        recorder.write(5000, antennas[300:].T)
        recorder.annotate(5200, 1000, "s1#0 0")
        recorder.close()
        file = sigmf.fromfile(str(tmp_path / expected))
        file.validate()
        np.testing.assert_array_equal(file.read_samples(), antennas)
        captures = [(c["core:sample_start"], c["core:global_index"]) for c in file.get_captures()]
        assert captures == [(0, 70), (300, 5000)]
        assert file.get_annotations()[0]["core:sample_start"] == 500


def test_a_full_disk_is_one_line_and_keeps_what_was_written(tmp_path, antennas):
    recorder = Recorder(tmp_path / "relay", 2, 1e6, None)
    recorder.write(0, antennas.T)
    full = os.open("/dev/full", os.O_WRONLY)
    os.dup2(full, recorder._data.fileno())
    os.close(full)
    with pytest.raises(RunError, match="the disk is full"):
        recorder.write(len(antennas), antennas.T)
    recorder.close()
    assert frames(read_recording(tmp_path / "relay")) == FRAMES


@pytest.mark.parametrize(
    ("data", "facts", "cause"),
    [
        (bytes(64), {"datatype": "rf32_le"}, "real samples"),
        (bytes(64), {"num_channels": 4}, "4 channels"),
        (bytes(64), {"datatype": "nonsense"}, "not a valid recording"),
        (b"", {}, "empty"),
    ],
)
def test_a_recording_that_cannot_be_used_is_refused(tmp_path, data, facts, cause):
    write_sigmf(tmp_path / "x", data, **facts)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "x")


def test_raw_samples_need_their_type_and_rate(tmp_path):
    (tmp_path / "raw").write_bytes(bytes(64))
    for options in ({}, {"datatype": "cf32"}):
        with pytest.raises(InputError, match="--type and --rate"):
            read_recording(tmp_path / "raw", **options)
