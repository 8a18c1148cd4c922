"""Recordings of a radio's antennas: SigMF out; SigMF or raw samples in."""

from __future__ import annotations

import datetime as dt
import itertools
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irspnc import __version__
from irspnc.errors import InputError
from irspnc.files.atomic import check_output, reporting_write_errors, write_bytes
from irspnc.files.inputs import StrPath, check_input
from irspnc.model.arrays import ComplexArray

__all__ = ["Recorder", "Recording", "read_recording"]

VERSION = "1.0.0"
RAW_TYPES = {"cf32": "cf32_le", "ci16": "ci16_le"}
MAX_METADATA_BYTES = 256 * 2**20
MAX_RECORDING_BYTES = 2**44
MAX_CHANNELS = 2

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_CHUNK_SAMPLES = 2**18
_SAVE_SECONDS = 1.0


def _stem(path: StrPath) -> str:
    return str(path).removesuffix(_META).removesuffix(_DATA)


class Recorder:
    """Writes NAME.sigmf-data and NAME.sigmf-meta, with the antennas interleaved as cf32.

    A recording is never overwritten: if NAME is taken, NAME-2 is used. The metadata is saved as
    the run goes, so a process that is killed leaves a valid recording.
    """

    def __init__(self, path: StrPath, channels: int, rate: float, frequency: float | None) -> None:
        import sigmf

        stems = itertools.chain([_stem(path)], (f"{_stem(path)}-{n}" for n in itertools.count(2)))
        stem = next(s for s in stems if not (Path(s + _META).exists() or Path(s + _DATA).exists()))
        self.path = check_output(stem + _META)
        self._data_path = Path(stem + _DATA)
        self._data: Any = None
        self._frequency = frequency
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._written = self._next_tick = 0
        self._save_at = 0.0
        self._global = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:num_channels": channels,
                "core:sample_rate": rate,
                "core:recorder": f"gr-irspnc {__version__}",
                "core:description": "The antennas of a network-coding relay",
                "core:extensions": [{"name": "irspnc", "version": VERSION, "optional": True}],
            }
        ).get_global_info()

    def write(self, tick: int, samples: ComplexArray) -> None:
        """Add samples, (channels, count), from `tick` on. After a gap a new capture starts."""
        with reporting_write_errors(self._data_path):
            if self._data is None:
                self._data_path.parent.mkdir(parents=True, exist_ok=True)
                self._data = self._data_path.open("xb")
            self._data.write(np.ascontiguousarray(samples.T, "<c8"))
            self._data.flush()
        if not self._captures or tick != self._next_tick:
            now = dt.datetime.now(dt.timezone.utc)
            capture = {
                "core:sample_start": self._written,
                "core:global_index": tick,
                "core:datetime": now.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            }
            tuning = {"core:frequency": self._frequency} if self._frequency else {}
            self._captures.append(capture | tuning)
        self._written += samples.shape[1]
        self._next_tick = tick + samples.shape[1]
        if time.monotonic() > self._save_at:
            self._save()

    def annotate(self, tick: int, length: int, packet: str) -> None:
        """Mark a burst that was decoded from the samples written since the last gap."""
        start = max(self._written - (self._next_tick - tick), 0)
        self._annotations.append(
            {
                "core:sample_start": start,
                "core:sample_count": min(length, self._written - start),
                "core:label": packet.partition(" ")[0],
                "irspnc:packet": packet,
            }
        )

    def close(self) -> None:
        """Finish both files."""
        data, self._data = self._data, None
        if data is not None:
            with reporting_write_errors(self._data_path):
                data.close()
            self._save()

    def _save(self) -> None:
        import sigmf

        began = time.monotonic()
        parts = {"captures": self._captures, "annotations": self._annotations}
        write_bytes(self.path, sigmf.SigMFFile({"global": self._global, **parts}).dumps().encode())
        # The metadata grows with the run: never spend more than 1% of the time on it.
        self._save_at = began + max(_SAVE_SECONDS, 100 * (time.monotonic() - began))


@dataclass(frozen=True)
class Recording:
    """Samples on disk. `packets` are those that the relay decoded while it recorded, in order."""

    sample_rate: float
    channels: int
    samples: int
    packets: tuple[str, ...]
    _starts: tuple[int, ...]
    _file: Any

    def chunks(self) -> Iterator[tuple[int, bool, ComplexArray]]:
        """The first sample's index, whether a gap precedes it, and samples (channels, count)."""
        for start, stop in itertools.pairwise((*self._starts, self.samples)):
            for at in range(start, stop, _CHUNK_SAMPLES):
                block = self._file.read_samples(at, min(_CHUNK_SAMPLES, stop - at))
                yield at, at == start, np.ascontiguousarray(block.reshape(-1, self.channels).T)


def read_recording(
    path: StrPath, *, datatype: str | None = None, rate: float | None = None, channels: int = 2
) -> Recording:
    """Open a SigMF recording; or, given `datatype` (cf32 or ci16) and `rate`, a raw file."""
    import sigmf

    if (datatype is None) != (rate is None):
        raise InputError("a raw file needs both its type and its rate: give --type and --rate")
    if datatype or Path(path).suffix == ".sigmf":
        source = check_input(path, MAX_RECORDING_BYTES)
    elif Path(path).is_file() and not str(path).endswith((_META, _DATA)):
        raise InputError(f"{path} is not SigMF: for raw samples give --type and --rate")
    else:
        source = check_input(_stem(path) + _META, MAX_METADATA_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if datatype:
                facts = {
                    "datatype": RAW_TYPES[datatype],
                    "sample_rate": rate,
                    "num_channels": channels,
                }
                file = sigmf.SigMFFile(global_info={f"core:{k}": v for k, v in facts.items()})
                whole = file.get_sample_size() * channels
                size = source.stat().st_size // whole * whole  # a capture may stop mid-sample
                if size:
                    file.set_data_file(source, skip_checksum=True, size_bytes=size)
            else:
                file = sigmf.fromfile(str(source), skip_checksum=True)
                file.validate()
            return _describe(file, source)
    except InputError:
        raise
    except Exception as error:  # sigmf, json and jsonschema each raise their own
        cause = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(f"{source} is not a valid recording: {cause}") from None


def _describe(file: Any, source: Path) -> Recording:
    channels = file.get_global_field("core:num_channels", 1)
    rate = file.get_global_field("core:sample_rate")
    if file.data_file is None and file.data_buffer is None:
        raise InputError(f"{source} has no samples: is its {_DATA} file missing or empty?")
    if not file.get_global_field("core:datatype").startswith("c"):
        raise InputError(f"{source} holds real samples: record complex ones, as cf32 or ci16")
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{source} has {channels} channels: the relay has 1 or {MAX_CHANNELS}")
    if not rate or not rate > 0:
        raise InputError(f"{source} gives no sample rate: add core:sample_rate")
    samples = int(file.sample_count)
    starts = {0, *(capture["core:sample_start"] for capture in file.get_captures())}
    packets = (note.get("irspnc:packet") for note in file.get_annotations())
    return Recording(
        float(rate),
        channels,
        samples,
        tuple(packet for packet in packets if isinstance(packet, str)),
        tuple(sorted(int(start) for start in starts if start < samples)),
        file,
    )
