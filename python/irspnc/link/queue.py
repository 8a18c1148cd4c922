"""A queue that is bounded by delay, for traffic that would rather lose a datagram than wait."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from irspnc.errors import require_range

_SPARED_BYTES = 3000  # two full IP packets: even the slowest link must be able to hold a pair
_MOST_BYTES, _MOST_DATAGRAMS = 2**24, 2**16


class DatagramQueue:
    """Drops the oldest datagram when it has waited `max_delay` by the clock, and more wait behind.

    Dropping at the head tells TCP of the congestion a whole queue sooner than dropping at the tail.
    """

    def __init__(self, max_delay: float, clock: Callable[[], float]) -> None:
        require_range("the longest delay in seconds", max_delay, 0.001, 3600)
        self.bytes = self.dropped = 0
        self._max_delay, self._clock = max_delay, clock
        self._waiting: deque[tuple[float, bytes]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, datagram: bytes) -> None:
        self._waiting.append((self._clock(), datagram))
        self.bytes += len(datagram)
        self._drop()

    def get(self) -> bytes:
        """The oldest that is worth sending. The queue must not be empty."""
        self._drop()
        return self._pop()

    def _pop(self) -> bytes:
        _, datagram = self._waiting.popleft()
        self.bytes -= len(datagram)
        return datagram

    def _drop(self) -> None:
        since = self._clock() - self._max_delay
        while len(self) > 1:
            came, oldest = self._waiting[0]
            stale = came < since and self.bytes - len(oldest) >= _SPARED_BYTES
            if not (stale or self.bytes > _MOST_BYTES or len(self) > _MOST_DATAGRAMS):
                return
            self._pop()
            self.dropped += 1
