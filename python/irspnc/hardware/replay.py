"""The relay's receiver, run over a recording."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator

from irspnc.files.recording import Recording
from irspnc.waveform import Frame, Receiver, Reception


def describe(frame: Frame) -> str:
    """A frame's packets, as source and sequence number, and a CRC-32 of all its bytes.

    >>> from irspnc.waveform import Packet
    >>> describe(Frame.of(Packet(1, 7, b"a")) ^ Frame.of(Packet(2, 3, b"b"))).split()[0]
    's1#7^s2#3'
    """
    names = "^".join(f"s{label.source}#{label.sequence}" for label in frame.labels)
    return f"{names} {zlib.crc32(frame.body):08x}"


def replay(
    recording: Recording, detector: str = "ml", progress: Callable[[int], object] = lambda _: None
) -> Iterator[Reception]:
    """Every burst in a recording, with its position as an index of the recording's samples."""
    receiver = Receiver(antennas=recording.channels, detector=detector)
    for index, after_gap, samples in recording.chunks():
        if after_gap:
            yield from receiver.restart(index)
        yield from receiver.feed(samples)
        progress(samples.shape[1])
    yield from receiver.restart(recording.samples)
