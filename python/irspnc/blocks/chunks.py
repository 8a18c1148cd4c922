"""Large buffers. A call of a Python work() costs the same whatever it does, so size sets speed."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

BUFFER_ITEMS = 2**20

Streams = list[NDArray[Any]]
"""What work() gets: an array for each port."""


def use_large_buffers(block: Any, outputs: int) -> None:
    """Ask for large output buffers. Companion's Minoutbuf overrides it."""
    for port in range(outputs):
        block.set_min_output_buffer(port, BUFFER_ITEMS)
