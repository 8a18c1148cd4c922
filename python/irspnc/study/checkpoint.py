"""A sweep's finished points, kept in its results file so that a killed sweep can go on."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Sequence
from typing import Any

from irspnc.errors import InputError
from irspnc.files.atomic import check_output
from irspnc.files.results import Record, read_results, write_results
from irspnc.model import ErrorRate, Scenario
from irspnc.model.outcome import NODES
from irspnc.model.scenario import PLUGIN_DIGEST, ROOM_DIGEST
from irspnc.study.points import Point, Stopping, stopping_settings

_log = logging.getLogger("irspnc")

_DIGESTS = (PLUGIN_DIGEST, ROOM_DIGEST)  # the second stands for every setting of a room

_Key = tuple[Any, ...]


class Checkpoint:
    """The points of these scenarios that are done. With no `path`, nothing is stored."""

    def __init__(
        self, path: str | os.PathLike[str] | None, scenarios: Sequence[Scenario], stopping: Stopping
    ) -> None:
        self._path, self._stopping = check_output(path) if path else None, stopping
        settings = [{**s.settings(), **stopping_settings(stopping)} for s in scenarios]
        self._names = [*Scenario().settings(), *stopping_settings(stopping), *_DIGESTS]
        self._order = [self._key(values) for values in settings]
        self._planned = dict(zip(self._order, scenarios, strict=True))
        self._records: dict[_Key, Record] = {}
        self._unsaved, self._next_save = False, 0.0
        if self._path and self._path.exists() and self._path.stat().st_size:
            for record in read_results(self._path):
                self._records[self._planned_key(record)] = record
            _log.info("%s has %d of the %d points", path, len(self._records), len(self._planned))

    def _key(self, values: Record) -> _Key:
        # A spreadsheet keeps 15 digits of a number.
        chosen = (values.get(n) or None if n in _DIGESTS else values[n] for n in self._names)
        return tuple(float(f"{v:.13g}") if isinstance(v, float) else v for v in chosen)

    def _planned_key(self, record: Record) -> _Key:
        key = self._key(record)
        if key in self._planned:
            return key
        nearest = min(self._order, key=lambda o: sum(a != b for a, b in zip(o, key, strict=True)))
        name, theirs, ours = next(
            (n, a, b) for n, a, b in zip(self._names, key, nearest, strict=True) if a != b
        )
        if name == PLUGIN_DIGEST:
            raise InputError(
                f"your own code has changed since {self._path} was written: write to another file,"
                " or remove the rows that it made"
            )
        raise InputError(
            f"{self._path} holds a sweep with other settings ({name} is {theirs} there and {ours}"
            " here): repeat its settings to resume it, or write to another file"
        )

    def missing(self) -> list[Scenario]:
        """The scenarios still to run."""
        return [scenario for key, scenario in self._planned.items() if key not in self._records]

    def add(self, point: Point) -> None:
        """Keep a point. The file is rewritten whole, so a huge one waits for a few more."""
        record = point.as_dict()
        self._records[self._key(record)] = record
        self._unsaved = True
        if time.monotonic() >= self._next_save:
            self.flush()

    def flush(self) -> None:
        """Write what is not yet written."""
        if self._path and self._unsaved:
            began, self._unsaved = time.thread_time(), False
            write_results(
                self._path, [self._records[k] for k in self._planned if k in self._records]
            )
            spent = time.thread_time() - began
            self._next_save = time.monotonic() + (10 * spent if spent > 0.05 else 0)

    def points(self) -> list[Point]:
        """Every point, in the order of the scenarios."""
        return [self._point(self._planned[key], self._records[key]) for key in self._order]

    def _point(self, scenario: Scenario, record: Record) -> Point:
        counts = {node: record[node] for node in NODES}
        return Point(
            scenario,
            record["fades"],
            **{n: ErrorRate(c["errors"], c["bits"], tuple(c["ci95"])) for n, c in counts.items()},
            theory=None if record["theory_note"] else record["theory"],
            theory_note=record["theory_note"],
            stopping=self._stopping,
            stopped=record["stopped"],
            unconverged=record["unconverged"],
        )
