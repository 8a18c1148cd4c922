"""The cycle of slots that every node keeps: beacon, broadcast, uplink."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass

from irspnc.errors import InputError
from irspnc.files.testbed import Testbed
from irspnc.waveform import burst_samples

MAX_CYCLE_SECONDS = 0.25
PADDING = 16
"""Zeros before and after a burst, in which the radio's filters and amplifier settle."""

_PROBE_SPACING_SECONDS = 0.003  # closer ones would wait for the board anyway


class Use(enum.Enum):
    """What a slot is for. Probes take the time of the two data slots while the surface trains."""

    BEACON = enum.auto()
    BROADCAST = enum.auto()
    UPLINK = enum.auto()
    PROBE = enum.auto()


@dataclass(frozen=True)
class Slot:
    """A place for one burst: `offset` from the start of the cycle and `length`, in samples."""

    use: Use
    offset: int
    length: int


@dataclass(frozen=True)
class Schedule:
    """`slots` in order of time, repeated every `period` samples.

    A whole number of cycles fills a second. Every PPS edge therefore starts a cycle, and radios
    that share a PPS need not agree on which second it is.
    """

    period: float
    slots: tuple[Slot, ...]
    guard: int

    @classmethod
    def of(cls, testbed: Testbed) -> Schedule:
        """The schedule that follows from a testbed's sample rate, packets and guard time."""
        rate = testbed.radio.sample_rate
        guard = math.ceil(testbed.radio.guard * rate) + 2 * PADDING
        short = burst_samples(0)
        full = burst_samples(testbed.link.packet_bytes, testbed.link.modulation, testbed.link.code)
        first = short + guard
        cycles = int(rate // (first + 2 * (full + guard)))
        if cycles * MAX_CYCLE_SECONDS < 1:
            raise InputError(
                f"{testbed.path}: a cycle of slots would last over {MAX_CYCLE_SECONDS} s: "
                "lower link.packet_bytes or raise radio.sample_rate"
            )
        period = rate / cycles
        spacing = max(first, round(_PROBE_SPACING_SECONDS * rate))
        slots = [
            Slot(Use.BEACON, 0, short),
            Slot(Use.BROADCAST, first, full),
            Slot(Use.UPLINK, first + full + guard, full),
            *(Slot(Use.PROBE, at, short) for at in range(first, int(period) - first + 1, spacing)),
        ]
        return cls(period, tuple(sorted(slots, key=lambda slot: slot.offset)), guard)

    def window(self, slot: Slot, start: int) -> tuple[int, int]:
        """The ticks between which to listen for a slot. Most of the guard follows the burst."""
        early = self.guard // 4
        return start - early, start + slot.length + self.guard - early


@dataclass
class Grid:
    """Where the cycles fall on one radio's clock: number `cycle` starts at tick `start`."""

    start: float
    period: float
    cycle: int = 0

    def tick(self, cycle: int, offset: int = 0) -> float:
        """The time of a point in a cycle."""
        return self.start + (cycle - self.cycle) * self.period + offset

    def cycle_at(self, tick: float) -> int:
        """The cycle that a time falls in."""
        return self.cycle + math.floor((tick - self.start) / self.period)

    def move(self, start: float) -> None:
        """Put the start of the nearest cycle at `start`, keeping the cycles' numbers."""
        self.cycle, self.start = self.cycle_at(start + self.period / 2), start


class Cursor:
    """Walks through the slots of a grid, each once, however the grid is nudged meanwhile."""

    def __init__(self, schedule: Schedule, grid: Grid, tick: float) -> None:
        self._slots, self._grid = schedule.slots, grid
        self._number = grid.cycle_at(tick) * len(self._slots)
        while self.start < tick:
            self.advance()

    @property
    def slot(self) -> Slot:
        return self._slots[self._number % len(self._slots)]

    @property
    def start(self) -> int:
        return round(self._grid.tick(self._number // len(self._slots), self.slot.offset))

    def advance(self) -> None:
        self._number += 1
